"""The passing times that a user's coordinator has given: each vehicle gets a plan, and a stop
line that holds it back if its controller would be early."""

from dataclasses import dataclass
from math import inf, isnan

from ocbf_traci.control.slot.arcs import PlannedTrajectory
from ocbf_traci.coordination.queue_entry import QueueEntry
from ocbf_traci.coordination.slot.planner import planner_for
from ocbf_traci.coordination.slot.slots import seen_when_due
from ocbf_traci.own.survey import Approach, quickest
from ocbf_traci.own.zone import ZoneVehicle
from ocbf_traci.safety.traversal import REVIEW_S, Duties
from ocbf_traci.step.constraints import OpenGap

PASSING_TIME = "passing time"
LONGEST_WAIT_S = 120.0  # a coordinator delays no vehicle by more than this at one point
TOLERANCE_S = 1.0
SAME_APPOINTMENT_M = 20.0  # a point's place differs a little from lane to lane
GAP_DUE_S = 3.0  # this long before a lane change, a barrier takes over from the plan


@dataclass(slots=True)
class Appointment:
    """The time at which a CAV is to pass its next point."""

    point: float
    latest: float  # s
    time: float | None = None  # s
    wait_at: float = inf
    is_held: bool = False

    def is_for(self, approach: Approach) -> bool:
        return abs(self.point - approach.point) < SAME_APPOINTMENT_M

    def set(self, time: float, approach: Approach, shown: ZoneVehicle) -> str:
        """Gives the reason if the time cannot be kept."""
        if isnan(time):
            return "not_a_time"
        self.point, self.wait_at = approach.point, approach.wait_at
        self.time = max(min(time, self.latest), shown.earliest_time)
        if time < shown.earliest_time - TOLERANCE_S:
            return "too_early"
        if time > max(self.latest, shown.earliest_time + TOLERANCE_S):
            return "too_late"
        if not (shown.can_wait or self.is_held):
            # Braking evenly to a halt at the point would take about twice as long.
            spare_s = shown.distance / max(shown.speed, 1.0)
            if time > shown.earliest_time + spare_s + TOLERANCE_S:
                self.time = None
                return "too_near"
        return ""

    def plan(
        self, entry: QueueEntry, duties: Duties, now: float, time_weight: float
    ) -> Duties | None:
        """Set the CAV's plan and give its duties, if it has a time to plan for."""
        traversal, vehicle = entry.traversal, entry.vehicle
        if self.time is None or vehicle.x >= self.point:
            self.is_held = False
            return None
        soonest = PlannedTrajectory(now, vehicle.x, None, quickest(traversal, now))
        planner = planner_for(traversal, now, time_weight)
        traversal.assignment.plan = planner.no_sooner(soonest, self.point, self.time, inf)
        # The times open the gaps. Where they have not when a lane change is due, the guard does.
        due = vehicle.x + (GAP_DUE_S + REVIEW_S / 2) * vehicle.v
        constraints = [e for e in duties.constraints if not (isinstance(e, OpenGap) and e.by > due)]
        is_early = entry.free(now).passing(self.point)[0] < self.time - TOLERANCE_S
        self.is_held = is_early and (self.is_held or traversal.can_stop(self.wait_at))
        if self.is_held:
            # Over a slow link it may hear too late to stop, and must then drive on.
            constraints.append(traversal.stop_at(PASSING_TIME, self.wait_at, until=self.point))
        partners = seen_when_due(duties.partners, GAP_DUE_S * vehicle.v)
        return Duties(tuple(constraints), partners, plan_opens_gaps=True)
