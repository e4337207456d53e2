"""Everything that is done to SUMO's vehicles, and undone when they are handed back."""

import contextlib
from collections.abc import Callable, Container, Iterator
from math import inf
from typing import Any

from ocbf_traci.cosim import options
from ocbf_traci.cosim.backend import quick_call
from ocbf_traci.cosim.noise import LANE_END_M, Noise
from ocbf_traci.cosim.sl2015 import Sl2015Silencer
from ocbf_traci.cosim.steering import Steering
from ocbf_traci.road.model import Lane, Link
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import CENTRED_M, ROUNDING_S, Vehicle

NO_CHECKS, NO_LANE_CHANGES = 96, 0
OPTIONAL_LANE_CHANGES = 0b11111100  # the mode's bits for courtesy, speed and keeping right
REQUESTED_BY_TRACI = 0x80  # in a lane-change state
# Okabe and Ito's colours, which suit colour-blind eyes.
COLOURS = (
    (0, 158, 255),
    (255, 159, 0),
    (0, 200, 140),
    (204, 121, 167),
    (240, 228, 66),
    (213, 94, 0),
)


class Commands:
    def __init__(
        self,
        sumo: Any,
        settings: Settings,
        step: float,
        paint: bool,
        shared: bool,
        taken: Callable[[Vehicle], None],
    ) -> None:
        self.steering = Steering(sumo, step, shared)
        self.held: Container[str] = ()  # the ids of the vehicles that a script drives now
        self.left_to_script: set[int] = set()  # the numbers of the CAVs that it drove in a zone
        self.permissions_changed = False
        self._api = sumo.vehicle
        self._sublanes = options.lateral(sumo.simulation.getOption).sublanes
        self._silence = Sl2015Silencer(sumo).silence
        self._set_speed = quick_call(sumo, "setSpeed")
        self._taken = taken
        self._step = step
        self._shared = shared  # someone else may send commands too
        self._colours: dict[Lane, int] | None = {} if paint else None
        self._modes: dict[Vehicle, tuple[int, int]] = {}
        self._reactions: dict[Vehicle, float] = {}
        self._keeping_lane: dict[Vehicle, float] = {}
        self._keeping_lane_next: dict[Vehicle, float] = {}  # once they are handed back
        self._noise = Noise(sumo, settings, step) if settings.noise else None
        self._handed_over: dict[Vehicle, int] = {}  # with their own lane-change modes
        self._alignments: dict[Vehicle, str] = {}  # their own, while they make way
        self._held_in_lane: dict[Vehicle, int] = {}  # likewise with their own modes
        self._capped: set[Vehicle] = set()

    def take(self, vehicle: Vehicle) -> None:
        api, name = self._api, vehicle.id
        self._taken(vehicle)
        self.end_handover(vehicle)
        self._take_the_wheel(vehicle)
        self._keeping_lane.pop(vehicle, None)
        api.setSpeedMode(name, NO_CHECKS)
        if self.permissions_changed:  # it may have chosen its lanes while it waited to depart
            api.updateBestLanes(name)
        if not vehicle.commanded:
            vehicle.commanded, vehicle.next_speed = True, -1.0
            self.note_lane(vehicle)

    def keep_lane(self, vehicle: Vehicle, distance: float) -> None:
        """Keep SUMO's driver from changing lane for a distance."""
        if vehicle.commanded:
            self._keeping_lane_next[vehicle] = vehicle.x + distance
        elif self.may_take(vehicle) and vehicle not in self._handed_over:
            if not vehicle.steered:
                self._take_the_wheel(vehicle)
            self._keeping_lane[vehicle] = vehicle.x + distance

    def _take_the_wheel(self, vehicle: Vehicle) -> None:
        api, name = self._api, vehicle.id
        self.hold_lane(vehicle, False)
        if vehicle not in self._modes:
            self._silence(name)
            if self._shared:
                self._cancel_lane_request(name)
            self._modes[vehicle] = (api.getSpeedMode(name), api.getLaneChangeMode(name))
            # A driver who acts less often than every step would miss lane-change requests.
            if (reaction := api.getActionStepLength(name)) > self._step + ROUNDING_S:
                self._reactions[vehicle] = reaction
                api.setActionStepLength(name, self._step)
        api.setLaneChangeMode(name, NO_LANE_CHANGES)
        vehicle.steered = True

    def may_take(self, vehicle: Vehicle) -> bool:
        return vehicle.id not in self.held

    def _cancel_lane_request(self, name: str) -> None:
        """One that a script made before it attached would be carried out with no checks."""
        states = (self._api.getLaneChangeState(name, side)[1] for side in (-1, 1))
        if any(state & REQUESTED_BY_TRACI for state in states):
            self._api.changeLaneRelative(name, 0, 0.0)

    def let_go(self, vehicle: Vehicle) -> None:
        """Undo everything at once, so that a script's command finds the vehicle as it left it."""
        if vehicle in self._handed_over:
            self.left_to_script.add(vehicle.number)
        self.end_handover(vehicle)
        self._hand_back_at_once(vehicle)

    def _hand_back_at_once(self, vehicle: Vehicle) -> None:
        self._keeping_lane_next.pop(vehicle, None)
        if vehicle.steered:
            self.hand_back(vehicle)

    def overridden_mode(self, vehicle: Vehicle, mode: str) -> int | None:
        """A vehicle's own SpeedMode or LaneChangeMode, if ours is in force in its place."""
        if mode == "SpeedMode":
            return self._modes[vehicle][0] if vehicle.commanded else None
        return self._modes[vehicle][1] if vehicle.steered else None

    def note_setting(self, vehicle: Vehicle, setting: str) -> None:
        """A script has just set SpeedMode, LaneChangeMode or ActionStepLength. Keep its value
        for the hand-back, and put ours back before the next step."""
        api, name = self._api, vehicle.id
        if vehicle in self._handed_over and setting == "LaneChangeMode":
            self._keep_to_its_route(vehicle)
        if setting == "LaneChangeMode":
            self._held_in_lane.pop(vehicle, None)
        if not vehicle.steered:
            return
        speed_mode, lane_mode = self._modes[vehicle]
        if setting == "SpeedMode":
            self._modes[vehicle] = (api.getSpeedMode(name), lane_mode)
            if vehicle.commanded:
                api.setSpeedMode(name, NO_CHECKS)
        elif setting == "LaneChangeMode":
            self._modes[vehicle] = (speed_mode, api.getLaneChangeMode(name))
            api.setLaneChangeMode(name, NO_LANE_CHANGES)
        else:
            self._reactions[vehicle] = api.getActionStepLength(name)
            api.setActionStepLength(name, self._step)

    @contextlib.contextmanager
    def out_of_saved_state(self) -> Iterator[None]:
        """SUMO saves no modes or speeds, but it would save our stops and reaction times."""
        api, present = self._api, set(self._api.getIDList())
        with contextlib.ExitStack() as undo:
            for vehicle, lane in tuple(self.steering.stops.items()):
                if vehicle.id in present:
                    self.steering.set_stop(vehicle, None)
                    undo.callback(self.steering.set_stop, vehicle, lane)
            for vehicle, reaction in self._reactions.items():
                if vehicle.id in present:
                    api.setActionStepLength(vehicle.id, reaction)
                    undo.callback(api.setActionStepLength, vehicle.id, self._step)
            yield

    def note_lane(self, vehicle: Vehicle) -> None:
        """A vehicle that only we steer keeps its lane, so SUMO need not be asked about that."""
        queue = vehicle.queue if vehicle.steered and not self._shared else None
        vehicle.keeps_lane_to = vehicle.base + queue.lane.length - LANE_END_M if queue else -inf

    def hand_back(self, vehicle: Vehicle) -> None:
        """Return the speed to SUMO's driver, and the choice of lane unless that is to be kept."""
        vehicle.commanded, vehicle.pending = False, 0.0
        self.steer(vehicle, None)
        self._api.setSpeed(vehicle.id, -1)
        self._api.setSpeedMode(vehicle.id, self._modes[vehicle][0])
        self._keeping_lane[vehicle] = self._keeping_lane_next.pop(vehicle, -inf)
        self.end_lane_keeping()

    def hand_over(self, vehicle: Vehicle, any_lane: bool = False) -> None:
        """Leave a CAV in a zone to SUMO's driver, who takes gaps that are too short for it. So it
        gets only the lane changes that its route needs."""
        self._hand_back_at_once(vehicle)
        self.hold_lane(vehicle, False)
        if self.may_take(vehicle):
            self._silence(vehicle.id)
            if not any_lane:
                self._keep_to_its_route(vehicle)
        else:
            self.left_to_script.add(vehicle.number)

    def make_way(self, vehicle: Vehicle) -> None:
        """In sublanes, have SUMO's driver form a rescue lane: the leftmost lane's vehicles keep to
        its left, and the others to their right."""
        queue, api = vehicle.queue, self._api
        if self._sublanes and queue and vehicle not in self._alignments:
            is_leftmost = queue.lane.index > 0 and all(
                each.lane.index < queue.lane.index for each in queue.beside
            )
            self._keep_to_its_route(vehicle)
            self._alignments[vehicle] = api.getLateralAlignment(vehicle.id)
            api.setLateralAlignment(vehicle.id, "left" if is_leftmost else "right")

    def _keep_to_its_route(self, vehicle: Vehicle) -> None:
        self._handed_over[vehicle] = self._without_optional_changes(vehicle)

    def _without_optional_changes(self, vehicle: Vehicle) -> int:
        """Gives the mode that it had."""
        mode: int = self._api.getLaneChangeMode(vehicle.id)
        self._api.setLaneChangeMode(vehicle.id, mode & ~OPTIONAL_LANE_CHANGES)
        return mode

    def hold_lane(self, vehicle: Vehicle, is_held: bool) -> None:
        """Outside the zones, leave a CAV only the lane changes that its route needs, or all."""
        if is_held and not vehicle.steered and self.may_take(vehicle):
            if vehicle not in self._held_in_lane:
                self._held_in_lane[vehicle] = self._without_optional_changes(vehicle)
        elif vehicle in self._held_in_lane:
            self._api.setLaneChangeMode(vehicle.id, self._held_in_lane.pop(vehicle))

    def cap(self, vehicle: Vehicle, speed: float | None) -> None:
        """Hold a handed-over vehicle below a speed, or stop doing so. SUMO's own checks stay on."""
        if speed is not None and self.may_take(vehicle):
            self._capped.add(vehicle)
            self._set_speed(vehicle.id, max(0.0, speed))
        elif vehicle in self._capped:
            self._capped.remove(vehicle)
            self._set_speed(vehicle.id, -1.0)

    def end_handover(self, vehicle: Vehicle) -> None:
        self.cap(vehicle, None)
        self.hold_lane(vehicle, False)
        if vehicle in self._alignments:
            self._api.setLateralAlignment(vehicle.id, self._alignments.pop(vehicle))
        if vehicle in self._handed_over:
            self._api.setLaneChangeMode(vehicle.id, self._handed_over.pop(vehicle))

    def end_lane_keeping(self, everyone: bool = False) -> None:
        for vehicle, end in tuple(self._keeping_lane.items()):
            blocked = vehicle.queue is not None and vehicle.queue.lane.blocked
            if vehicle.x < end and not (everyone or blocked):
                continue
            del self._keeping_lane[vehicle]
            vehicle.steered, vehicle.keeps_lane_to = False, -inf
            self._api.setLaneChangeMode(vehicle.id, self._modes.pop(vehicle)[1])
            if vehicle in self._reactions:
                self._api.setActionStepLength(vehicle.id, self._reactions.pop(vehicle))

    def hand_all_back(self) -> None:
        present = set(self._api.getIDList())
        for vehicle in (*self._modes, *self._handed_over, *self._capped, *self._held_in_lane):
            if vehicle.id not in present:
                self.forget(vehicle)
        for vehicle in (*self._handed_over, *self._capped, *self._held_in_lane):
            self.end_handover(vehicle)
        for vehicle in list(self._modes):
            if vehicle.commanded:
                self.hand_back(vehicle)
        self.end_lane_keeping(everyone=True)

    def forget(self, vehicle: Vehicle) -> None:
        vehicle.commanded = vehicle.steered = False
        self._capped.discard(vehicle)
        self._handed_over.pop(vehicle, None)
        for table in (
            self._modes,
            self._reactions,
            self._keeping_lane,
            self._keeping_lane_next,
            self._alignments,
            self._held_in_lane,
        ):
            table.pop(vehicle, None)
        self.steering.forget(vehicle)
        if self._noise:
            self._noise.forget(vehicle)

    def drive(self, vehicle: Vehicle, speed: float, in_zone: bool = True) -> None:
        """SUMO keeps a speed until told otherwise, except for a vehicle with a stop ahead."""
        if self._noise and in_zone:
            speed = self._noise.disturb(vehicle, speed)
        if speed != vehicle.next_speed or self._shared or vehicle in self.steering.stops:
            vehicle.next_speed = speed
            self._set_speed(vehicle.id, speed)
            if vehicle in self.steering.late:
                self.steering.steer_when_near(vehicle)

    def change_lane(self, vehicle: Vehicle, lane: Lane) -> None:
        """The request lasts one step, so that none outlives the gap that it was made for."""
        vehicle.keeps_lane_to = -inf
        assert vehicle.queue is not None
        own = vehicle.queue.lane
        if vehicle.vtype.change_s:
            vehicle.heading = lane.index - own.index
        if self._sublanes:
            apart = (own.width + lane.width) / 2
            self.move_sideways(vehicle, vehicle.heading * apart - vehicle.offset)
        else:
            self._api.changeLane(vehicle.id, lane.index, 0.0)

    def break_off_change(self, vehicle: Vehicle) -> None:
        """Only in sublanes: otherwise SUMO completes a change that it has begun."""
        if self._sublanes:
            vehicle.heading = 0
            self.move_sideways(vehicle, -vehicle.offset or CENTRED_M / 2)

    def move_sideways(self, vehicle: Vehicle, distance: float) -> None:
        self._api.changeSublane(vehicle.id, distance)

    def steer(self, vehicle: Vehicle, link: Link | None) -> None:
        self.steering.steer(vehicle, link)

    def slow_at_departure(self, vehicle: Vehicle) -> None:
        self._api.setPreviousSpeed(vehicle.id, vehicle.v, 0.0)

    def paint(self, vehicle: Vehicle, exit_lane: Lane) -> None:
        if self._colours is not None:
            number = self._colours.setdefault(exit_lane, len(self._colours))
            self._api.setColor(vehicle.id, (*COLOURS[number % len(COLOURS)], 255))
