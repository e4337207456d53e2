"""Everything that is done to SUMO's vehicles, and undone when they are handed back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.noise import LANE_END_M, Noise
from ocbf_traci.cosim.sl2015 import Sl2015Silencer
from ocbf_traci.cosim.steering import Steering
from ocbf_traci.road.model import Lane
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import CENTRED_M, Driver, LaneQueue, Vehicle

NO_CHECKS, NO_LANE_CHANGES = 96, 0
# Without this bit of the speed mode, SUMO tells other drivers that a vehicle will run a red light.
# One who waits to turn across its way is then still in the junction when the cross traffic starts.
HEEDS_RED = 16
OPTIONAL_LANE_CHANGES = 0b11111100  # the mode's bits for courtesy, speed and keeping right
REQUESTED_BY_TRACI = 0x80  # in a lane-change state
IGNORED_FOES = "junctionModel.ignoreIDs"
# Okabe and Ito's colours, which suit colour-blind eyes.
COLOURS = (
    (0, 158, 255),
    (255, 159, 0),
    (0, 200, 140),
    (204, 121, 167),
    (240, 228, 66),
    (213, 94, 0),
)


@dataclass(slots=True)
class _OwnModes:
    """All that a vehicle gets back when SUMO's driver has it again. Its vType is never touched."""

    speed: int
    lane_change: int
    alignment: str | None = None  # while it makes way
    is_capped: bool = False  # a speed is set, under SUMO's own checks
    cap_mps: float = inf  # that speed

    def lane_change_under(self, driver: Driver) -> int:
        if driver.sets_lane:
            return NO_LANE_CHANGES
        # SUMO's driver takes gaps that are too short for a CAV, so it gets no needless change.
        mask = OPTIONAL_LANE_CHANGES if driver is Driver.CAPPED else 0
        return self.lane_change & ~mask


class Commands:
    """Sets SUMO's modes to suit each vehicle's driver, and sends the speeds and lane changes."""

    def __init__(
        self,
        sumo: Any,
        settings: Settings,
        step: float,
        paint: bool,
        shared: bool,
        scripted: bool,
        taken: Callable[[Vehicle], None],
    ) -> None:
        """``taken`` is told of each CAV that is taken over in a zone."""
        self.steering = Steering(sumo, step, shared)
        lateral = options.lateral(sumo.simulation.getOption)
        self.has_sublanes = lateral.sublanes
        self.permissions_changed = False
        self._api = sumo.vehicle
        self._silence = Sl2015Silencer(sumo).silence
        self._set_speed = quick_call(sumo, "setSpeed")
        self._taken = taken
        self._drives_at_signals = settings.is_everywhere
        self._shared = shared  # someone else may send commands too
        self._keeps_lanes = not (scripted or lateral.takes_time)
        self._colours: dict[Lane, int] | None = {} if paint else None
        self._noise = Noise(sumo, settings, step) if settings.noise else None
        self._own: dict[Vehicle, _OwnModes] = {}
        self._ignored: dict[Vehicle, str] = {}  # the foes that a driver ignores of its own accord

    def set_driver(self, vehicle: Vehicle, was: Driver) -> None:
        """The vehicle has a new driver."""
        api, name, driver = self._api, vehicle.id, vehicle.driver
        if was is Driver.SUMO:
            self._silence(name)
            self._own[vehicle] = _OwnModes(api.getSpeedMode(name), api.getLaneChangeMode(name))
        own = self._own[vehicle] if driver is not Driver.SUMO else self._own.pop(vehicle)
        if driver.sets_lane and not was.sets_lane and self._shared:
            self._cancel_lane_request(name)
        if own.lane_change_under(driver) != own.lane_change_under(was):
            api.setLaneChangeMode(name, own.lane_change_under(driver))
        if own.alignment is not None:
            api.setLateralAlignment(name, own.alignment)
        if own.is_capped or (was.sets_speed and not driver.sets_speed):
            self._set_speed(name, -1.0)
        own.alignment, own.is_capped = None, False
        if driver.sets_speed:
            api.setSpeedMode(name, self._speed_mode_under(driver))
        if driver.sets_speed and not was.sets_speed:
            vehicle.next_speed = -1.0
        elif was.sets_speed and not driver.sets_speed:
            api.setSpeedMode(name, own.speed)
            self.steer(vehicle, ())
        if driver.sets_speed and self.permissions_changed:
            api.updateBestLanes(name)  # it may have chosen its lanes while it waited to depart
        if driver is Driver.IN_ZONE:
            self._taken(vehicle)
        self.note_lane(vehicle)

    def _speed_mode_under(self, driver: Driver) -> int:
        """For a CAV that the plugin drives."""
        meets_signals = driver is Driver.OPEN_ROAD or self._drives_at_signals
        return NO_CHECKS | HEEDS_RED if meets_signals else NO_CHECKS

    def _cancel_lane_request(self, name: str) -> None:
        """One that a script made before it attached would be carried out with no checks."""
        states = (self._api.getLaneChangeState(name, side)[1] for side in (-1, 1))
        if any(state & REQUESTED_BY_TRACI for state in states):
            self._api.changeLaneRelative(name, 0, 0.0)

    def overridden_mode(self, vehicle: Vehicle, mode: str) -> int | None:
        """A vehicle's own SpeedMode or LaneChangeMode, if ours is in force in its place."""
        if (own := self._own.get(vehicle)) is None:
            return None
        if mode == "SpeedMode":
            return own.speed if vehicle.driver.sets_speed else None
        return None if vehicle.driver is Driver.CAPPED_ANY_LANE else own.lane_change

    def note_mode(self, vehicle: Vehicle, mode: str) -> None:
        """A script has just set SpeedMode or LaneChangeMode. Keep its value for the hand-back, and
        put ours back before the next step."""
        api, name = self._api, vehicle.id
        if (own := self._own.get(vehicle)) is None:
            return
        if mode == "LaneChangeMode":
            own.lane_change = api.getLaneChangeMode(name)
            api.setLaneChangeMode(name, own.lane_change_under(vehicle.driver))
        else:
            own.speed = api.getSpeedMode(name)
            if vehicle.driver.sets_speed:
                api.setSpeedMode(name, self._speed_mode_under(vehicle.driver))

    def note_lane(self, vehicle: Vehicle) -> None:
        """SUMO need not be asked about the lane of a vehicle that only we steer, or that has no
        other lane to go to."""
        vehicle.keeps_lane_to, queue = -inf, vehicle.queue
        if queue and self._keeps_lanes:
            lane = queue.lane
            if vehicle.driver.sets_lane or not (queue.beside or lane.internal or lane.has_opposite):
                vehicle.keeps_lane_to = vehicle.base + lane.length - LANE_END_M

    def make_way(self, vehicle: Vehicle) -> None:
        """In sublanes, have SUMO's driver form a rescue lane: the leftmost lane's vehicles keep to
        its left, and the others to their right."""
        queue, own = vehicle.queue, self._own[vehicle]
        if queue and own.alignment is None:
            index = queue.lane.index
            is_leftmost = index > 0 and all(each.lane.index < index for each in queue.beside)
            own.alignment = self._api.getLateralAlignment(vehicle.id)
            self._api.setLateralAlignment(vehicle.id, "left" if is_leftmost else "right")

    def wave_on(self, human: Vehicle, cavs: Sequence[Vehicle]) -> None:
        """Have a driver stop giving way to these CAVs. With none, it minds them all again."""
        if human not in self._ignored:
            self._ignored[human] = self._api.getParameter(human.id, IGNORED_FOES)
        own = self._ignored[human] if cavs else self._ignored.pop(human)
        names = " ".join([*own.split(), *(each.id for each in cavs)])
        self._api.setParameter(human.id, IGNORED_FOES, names)

    def heed_red(self, vehicle: Vehicle, heeds: bool) -> None:
        """SUMO stops a vehicle dead at a red light that it heeds, however fast it is."""
        self._api.setSpeedMode(vehicle.id, NO_CHECKS | HEEDS_RED if heeds else NO_CHECKS)

    def cap(self, vehicle: Vehicle, speed: float | None) -> None:
        """Hold SUMO's driver below a speed, or stop doing so. SUMO's own checks stay on."""
        own = self._own[vehicle]
        if speed is not None or own.is_capped:
            own.is_capped, own.cap_mps = speed is not None, max(0.0, speed or 0.0)
            self._set_speed(vehicle.id, -1.0 if speed is None else max(0.0, speed))

    def hold(self, vehicle: Vehicle, speed: float) -> None:
        """Keep SUMO's driver below a speed for the next step, and below its cap."""
        own = self._own.get(vehicle)
        speed = min(speed, own.cap_mps) if own and own.is_capped else speed
        self._api.slowDown(vehicle.id, speed, 0.0)

    def forget(self, vehicle: Vehicle) -> None:
        """It has left the road."""
        self._own.pop(vehicle, None)
        self._ignored.pop(vehicle, None)
        self.steering.forget(vehicle)
        if self._noise:
            self._noise.forget(vehicle)

    def drive(self, vehicle: Vehicle, speed: float) -> None:
        """SUMO keeps a speed until told otherwise, except for a vehicle with a stop ahead."""
        if self._noise and vehicle.driver is Driver.IN_ZONE:
            speed = self._noise.disturb(vehicle, speed)
        if speed != vehicle.next_speed or self._shared or vehicle in self.steering.stops:
            vehicle.next_speed = speed
            self._set_speed(vehicle.id, speed)
            if vehicle in self.steering.brief:
                self.steering.review(vehicle)

    def change_lane(self, vehicle: Vehicle, lane: Lane) -> None:
        """The request lasts one step, so that none outlives the gap that it was made for."""
        vehicle.keeps_lane_to = -inf
        assert vehicle.queue is not None
        own = vehicle.queue.lane
        if vehicle.vtype.change_s:
            vehicle.heading = lane.index - own.index
        if self.has_sublanes:
            apart = (own.width + lane.width) / 2
            self.move_sideways(vehicle, vehicle.heading * apart - vehicle.offset)
        else:
            self._api.changeLane(vehicle.id, lane.index, 0.0)

    def break_off_change(self, vehicle: Vehicle) -> None:
        """Only in sublanes: otherwise SUMO completes a change that it has begun."""
        if self.has_sublanes:
            vehicle.heading = 0
            self.move_sideways(vehicle, -vehicle.offset or CENTRED_M / 2)

    def move_sideways(self, vehicle: Vehicle, distance: float) -> None:
        vehicle.drift = distance
        self._api.changeSublane(vehicle.id, distance)

    def steer(self, vehicle: Vehicle, ahead: Sequence[tuple[LaneQueue, float]]) -> None:
        self.steering.steer(vehicle, ahead)

    def set_back_at_departure(self, vehicle: Vehicle) -> None:
        self._api.moveTo(vehicle.id, vehicle.lane_id, vehicle.position)

    def slow_at_departure(self, vehicle: Vehicle) -> None:
        self._api.setPreviousSpeed(vehicle.id, vehicle.v, 0.0)

    def paint(self, vehicle: Vehicle, exit_lane: Lane) -> None:
        if self._colours is not None:
            number = self._colours.setdefault(exit_lane, len(self._colours))
            self._api.setColor(vehicle.id, (*COLOURS[number % len(COLOURS)], 255))
