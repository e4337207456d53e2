"""Tell a short gap that a CAV was given from one of its own making, by the motion alone.

A gap is excused from the moment at which it is given: at a takeover, at a cut-in, or while SUMO's
driver has the CAV. The excuse ends once plain kinematics say that the CAV could keep its headway.
Nothing here is shared with the guard, so a fault there cannot excuse itself.
"""

from dataclasses import dataclass

from ocbf_traci.records import VehicleRecord
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

OWN_DOING, INHERITED, CUT_IN, HANDED_OVER = range(4)
TOLERANCE_M = 0.01


@dataclass(slots=True)
class Spacing:
    """What is due between a vehicle and its leader, and the excuse if there is one."""

    headway: float  # s
    excuse: int
    leader: Vehicle | None = None


class ShortGaps:
    """Keeps each CAV's ``Spacing`` up to date."""

    def __init__(self, settings: Settings, step: float) -> None:
        self.has_platoons = settings.keeps_headways and settings.platoon_headway is not None
        self._settings = settings
        self._is_everywhere = settings.is_everywhere
        self._reaction_s = step + settings.lag
        if settings.jerk_limit:  # half of the time that full braking takes to build up
            self._reaction_s += -settings.u_min / (2 * settings.jerk_limit)

    def at_takeover(self, vehicle: Vehicle) -> Spacing:
        is_ours = vehicle.automated and self._settings.is_controlled
        return Spacing(self._settings.headway, INHERITED if is_ours else OWN_DOING)

    def update(
        self, spacing: Spacing, vehicle: Vehicle, leader: Vehicle | None, gap: float, now: float
    ) -> None:
        """For a step with a new leader or an excuse. Others matter only in platoons."""
        is_new, spacing.leader = leader is not spacing.leader, leader
        if not (vehicle.automated and self._settings.is_controlled):
            spacing.excuse = OWN_DOING
            if self.has_platoons and vehicle.automated and leader:
                settings = self._settings
                spacing.headway = settings.least_headway if leader.automated else settings.headway
            return
        if leader is None:  # SUMO's driver may still change lane into a short gap
            spacing.excuse = OWN_DOING if vehicle.driver.sets_speed else HANDED_OVER
            return
        was_due, spacing.headway = spacing.headway, self._headway(vehicle, leader)
        came_in = is_new and leader.came_in_at == now
        chose_it = vehicle.heading or vehicle.changed_lane_at == now
        if is_new and not leader.automated and (came_in or not (spacing.excuse or chose_it)):
            spacing.excuse = CUT_IN
        elif not vehicle.driver.sets_speed:
            spacing.excuse = spacing.excuse or HANDED_OVER
        elif came_in or spacing.headway > was_due:
            spacing.excuse = spacing.excuse or INHERITED
        if spacing.excuse and self._can_keep(vehicle, leader, gap, spacing.headway):
            spacing.excuse = OWN_DOING if vehicle.driver.sets_speed else HANDED_OVER

    def note_outside(
        self, record: VehicleRecord, spacing: Spacing, gap: float, speed: float
    ) -> None:
        """Count a CAV that is inside its headway on the open road."""
        margin = gap - spacing.headway * speed - self._settings.standstill_gap
        if margin < -TOLERANCE_M:
            record.headway_inside = 1
            record.min_margin_m = min(margin, record.min_margin_m or 0.0)
            note_excuse(record, spacing.excuse)
            if spacing.excuse == OWN_DOING:
                record.min_headway_margin_m = min(margin, record.min_headway_margin_m or 0.0)

    def _headway(self, vehicle: Vehicle, leader: Vehicle) -> float:
        is_cav = leader.driver.sets_speed or (leader.automated and self._is_everywhere)
        in_platoon = is_cav and vehicle.is_in_touch
        return self._settings.least_headway if in_platoon else self._settings.headway

    def _can_keep(self, vehicle: Vehicle, leader: Vehicle, gap: float, headway: float) -> bool:
        """Whether it keeps its headway if both now brake as they ordinarily do, itself a moment
        later. Its margin is least either at once, or when it has slowed to headway × decel."""
        settings, speed = self._settings, vehicle.v
        decel = min(vehicle.vtype.braking, -settings.u_min)
        its_decel = max(decel, leader.vtype.braking)
        if not leader.driver.sets_speed:  # nothing keeps a driver from braking as hard as it can
            its_decel = max(its_decel, leader.vtype.hardest_braking)
            decel = min(its_decel, vehicle.vtype.hardest_braking)
        closing = max(0.0, speed - leader.v) * self._reaction_s
        slowing = max(0.0, speed - headway * decel) ** 2 / (2 * decel)
        closing += max(0.0, slowing - leader.v**2 / (2 * its_decel))
        return gap - closing >= settings.standstill_gap + headway * speed


def note_excuse(record: VehicleRecord, excuse: float) -> None:
    """For a vehicle that is inside its headway."""
    record.headway_violation |= excuse == OWN_DOING
    record.headway_inherited |= excuse == INHERITED
    record.headway_cut_in |= excuse == CUT_IN
    record.headway_handed_over |= excuse == HANDED_OVER
