"""One CAV's step: look, ask the controller, and let the guard have the last word."""

from math import inf
from random import Random

from ocbf_traci.control.gaps import making_room
from ocbf_traci.control.kinds import maker_for
from ocbf_traci.control.orders import Merge, Orders
from ocbf_traci.control.qp import INFEASIBLE
from ocbf_traci.control.view import Neighbour, View
from ocbf_traci.coordination.coordinator import Coordinator, link_is_perfect
from ocbf_traci.onboard.radio import Board, Briefing, Radio
from ocbf_traci.onboard.trigger import Trigger
from ocbf_traci.records import Totals
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.guard import Guard
from ocbf_traci.safety.limits import SpeedLimits
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Queues

ROUNDING_MPS = 1e-6


class Shared:
    """What the pilots of a run share."""

    def __init__(self, settings: Settings, queues: Queues, totals: Totals) -> None:
        self.settings = settings
        self.queues = queues
        self.totals = totals
        self.make_controller = maker_for(settings)
        self.uses_radio = settings.trigger == "event" or not link_is_perfect(settings)
        self.board: Board = {}


class Pilot:
    def __init__(self, agent: Agent, coordinator: Coordinator, shared: Shared, now: float) -> None:
        vehicle, settings, safe_set = agent.vehicle, shared.settings, agent.ability.safe_set
        self.agent = agent
        self.coordinator = coordinator
        self.radio = (
            Radio(agent, shared.board, settings, shared.totals, now) if shared.uses_radio else None
        )
        self.told: Orders | Briefing = agent.orders
        self.guard = Guard(
            agent,
            shared.queues,
            self.radio.worst_case if self.radio else None,
            2 * settings.sensor_gap_error,
        )
        self.limits = SpeedLimits(agent)
        self.binding = ""
        self._totals = shared.totals
        self._guarded = settings.guard
        self._noise_mps = settings.speed_noise * safe_set.step if settings.noise else 0.0
        self._errors = (settings.sensor_gap_error, settings.sensor_speed_error)
        self._sensor = Random(f"{settings.seed}:sensor:{vehicle.id}") if any(self._errors) else None
        self._trigger = Trigger(settings) if settings.trigger == "event" else None
        self._leader = Neighbour("", 0.0, 0.0, 0.0)
        self._merges: list[Merge] = []
        self._partners: list[tuple[Merge, Neighbour]] = []
        self._view = view = View(
            id=vehicle.id,
            step=safe_set.step,
            headway=settings.headway,
            standstill_gap=settings.standstill_gap,
            u_min=agent.ability.u_min,
            u_max=agent.ability.u_max,
            entry_time=now,
            entry_speed=vehicle.v,
            zone_length=agent.trip.end - vehicle.x,
            time=now,
            position=0.0,
            speed=vehicle.v,
            speed_limit=self.limits.here,
        )
        self._start = vehicle.x
        self._named: tuple[object, float, str] = (None, inf, "")
        self._looked = -inf
        self._allowed = self._gap = self._ahead = 0.0
        self.controller = shared.make_controller(view, settings)

    def refit(self) -> None:
        """The vehicle's powers have changed."""
        view, ability = self._view, self.agent.ability
        view.u_min, view.u_max = ability.u_min, ability.u_max

    def look(self, now: float) -> View:
        """Bring the view up to date, once in a step."""
        if self._looked == now:
            return self._view
        self._looked = now
        agent, view, limits = self.agent, self._view, self.limits
        vehicle, leader = agent.vehicle, agent.trip.leader
        x, speed = vehicle.x, vehicle.v
        if self.radio:
            self.told = self.radio.receive(now)
        told = self.told
        allowed = limits.here
        if limits.ahead or speed > allowed:
            allowed = limits.next_speed(x, speed)
        view.speed_limit = allowed if allowed > speed else speed
        view.time, view.position, view.speed = now, x - self._start, speed

        if leader is None:
            view.leader, gap, ahead = None, 0.0, 0.0
        else:
            seen = view.leader = self._leader
            if seen.id is not leader.id:
                seen.id, seen.length = leader.id, leader.build.true_length
            seen.gap, seen.speed = gap, ahead = agent.trip.gap, leader.v
            if self._sensor:
                gap, ahead = self._sense(self._sensor, seen)
            if agent.trip.short_gap and self.controller.solves_qp:
                view.leader = None
        if told.merges:
            self._see_partners(told.merges, x, now)
        elif view.merges:
            view.merges = []
        self._allowed, self._gap, self._ahead = allowed, gap, ahead
        return view

    def decide(self, now: float) -> float:
        """The speed to have after the coming step."""
        view, told = self.look(now), self.told
        speed, step, allowed = view.speed, view.step, self._allowed
        trigger = self._trigger
        if trigger and not trigger.fires(view):
            u = trigger.held
        else:
            controller = self.controller
            u, self.binding = controller.control(view, told.plan, self.agent.vehicle.x)
            if controller.solves_qp:
                self._totals.qps += 1
                if self.binding is INFEASIBLE:
                    self._totals.infeasible_qps += 1
            if trigger:
                trigger.hold(view, u)

        wanted = speed + u * step
        if wanted < 0.0:
            wanted = 0.0
        if not self._guarded:
            return wanted
        # The guard bounds the speed that will come about, which noise may add to.
        safe = asked = wanted + self._noise_mps
        if safe > allowed:
            safe, self.guard.reason = allowed, "guard:speed_limit"
        if view.merges and not self.controller.solves_qp:
            # Lane changes need every CAV to open its gap, whether or not its controller does.
            opening = speed + making_room(view) * step + self._noise_mps
            if opening < safe:
                safe, self.guard.reason = opening, "guard:conflict"
        safe = self.guard.limit(safe, self._gap, self._ahead, told, now)
        if self.coordinator.among_humans:
            limited = self.guard.humans.limit(safe, now)
            if limited < safe:
                safe, self.guard.reason = limited, "guard:human"
        if safe >= asked:
            return wanted
        slowest = speed - self.agent.vehicle.build.hardest_braking * step
        safe = max(safe - self._noise_mps, slowest, 0.0)
        if safe < wanted - ROUNDING_MPS:
            self._totals.guard_interventions += 1
            self.binding = self.guard.reason
        return safe if safe < wanted else wanted

    def _sense(self, random: Random, seen: Neighbour) -> tuple[float, float]:
        """Disturb a reading, and give the least gap and speed that it can stand for."""
        gap_error, speed_error = self._errors
        seen.gap += random.uniform(-gap_error, gap_error)
        seen.speed += random.uniform(-speed_error, speed_error)
        return seen.gap - gap_error, max(0.0, seen.speed - speed_error)

    def _see_partners(self, merges: list[Merge], x: float, now: float) -> None:
        if merges is not self._merges:
            self._merges = merges
            self._partners = [
                (
                    m,
                    Neighbour(
                        m.vehicle.id,
                        0.0,
                        0.0,
                        m.vehicle.build.true_length,
                        m.name,
                        0.0,
                        m.ramp,
                        m.handicap,
                    ),
                )
                for m in merges
            ]
        radio, shown = self.radio, []
        for merge, seen in self._partners:
            if merge.since <= x < merge.until:
                other = merge.vehicle
                if radio:
                    its_x, seen.speed = radio.briefing.reports[other].predicted(now)
                else:
                    its_x, seen.speed = other.x, other.v
                if its_x < inf:
                    seen.gap, seen.distance = its_x + merge.shift - x, merge.point - x
                    # Inside a junction it is too late to fall in behind one that is further back.
                    if seen.gap >= 0.0 or not self.agent.trip.is_inside:
                        shown.append(seen)
        self._view.merges = shown

    @property
    def partners(self) -> str:
        """The numbers of the vehicles that it now gives way to, separated by spaces."""
        owed, x = self.told.merges or self.told.yields, self.agent.vehicle.x
        named, until, text = self._named
        if owed is not named or x >= until:
            active = [each for each in owed if x < each.until]
            text = " ".join(dict.fromkeys(str(each.vehicle.number) for each in active))
            self._named = (owed, min((each.until for each in active), default=inf), text)
        return text
