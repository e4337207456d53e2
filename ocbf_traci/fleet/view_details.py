"""The parts of a view that are worked out only when a controller asks for them."""

from collections.abc import Sequence
from math import inf

from ocbf_traci.control.view import ConstraintReading, Plan
from ocbf_traci.fleet.radio import Radio
from ocbf_traci.safety.traversal import Partner, Scene, Traversal
from ocbf_traci.step.constraints import Constraint, Follow, GiveWay, StopAt, follow_of
from ocbf_traci.traffic.vehicle import Vehicle


class ViewDetails:
    """It knows nothing of the view, so that the two are freed without a search for cycles."""

    def __init__(self, traversal: Traversal, scene: Scene, radio: Radio | None) -> None:
        self.constraints: Sequence[Constraint] = ()
        self.partners: Sequence[Partner] = ()
        self._traversal, self._scene, self._radio = traversal, scene, radio
        self._start = traversal.vehicle.x

    def readings(self) -> list[ConstraintReading]:
        """One for each cause and vehicle: of the constraints, and then of the other partners."""
        found: dict[tuple[str, Vehicle | None], ConstraintReading] = {}
        for each in (*self.constraints, *[partner.follow for partner in self.partners]):
            stop = each.stop if isinstance(each, GiveWay) else each
            follow, line = follow_of(each), stop if isinstance(stop, StopAt) else None
            if (part := follow or line) and self._traversal.vehicle.x < part.until:
                reading = self._reading(follow, line)
                if reading.margin < inf:
                    found.setdefault((part.cause, follow.leader if follow else None), reading)
        return list(found.values())

    def plan_of(self, other: Vehicle) -> Plan | None:
        if self._radio:
            plan = self._radio.plan_of(other)
        else:
            plan = its.assignment.plan if (its := self._scene.traversals.get(other)) else None
        follows = (*map(follow_of, self.constraints), *[each.follow for each in self.partners])
        shift = next((each.shift for each in follows if each and each.leader is other), None)
        return Plan(plan, self._start - shift) if plan and shift is not None else None

    def _reading(self, follow: Follow | None, stop: StopAt | None) -> ConstraintReading:
        """Its margin is the room beyond the headway and the bodies, or beyond the distance to stop
        at the line, whichever is more."""
        vehicle, safe_set = self._traversal.vehicle, self._traversal.limits.safe_set
        distance, margin = None, -inf
        if stop:
            distance = stop.line - vehicle.x
            margin = distance - safe_set.stopping_distance(vehicle.v, stop.headway)
            if follow is None:
                return ConstraintReading(stop.cause, stop.headway, margin, None, None, distance)
        assert follow is not None
        other, shift, min_gap, headway, cause, _, _, cleared = follow
        gap, need = other.x + shift - vehicle.x, min_gap if other.x < cleared else -inf
        if headway:
            need = max(need, safe_set.standstill_gap + headway * vehicle.v)
        return ConstraintReading(cause, headway, max(margin, gap - need), other.id, gap, distance)
