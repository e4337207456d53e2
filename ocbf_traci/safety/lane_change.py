"""Whether a vehicle can move into the next lane in this step, judged by the state after it."""

from collections import ChainMap
from collections.abc import Iterator
from math import inf

from ocbf_traci.road.model import Lane, Network
from ocbf_traci.safety.drivers import human_need
from ocbf_traci.safety.sources.obstacles import PEDESTRIAN_GAP_M, gap_to_pedestrian
from ocbf_traci.safety.traversal import NEARLY_M, ROLLING_LENGTHS, LaneChange, Scene, Traversal
from ocbf_traci.step.guard import guard
from ocbf_traci.traffic.vehicle import (
    STANDING_MPS,
    LaneQueue,
    Vehicle,
    lanes_before,
)

NOISE_ROOM_M = 0.02
ROLLING_MPS = 5.0
STRAIGHTENING_MPS = 0.5
WAITING_TO_ROLL_S = 10.0  # after which it changes lane even in a standing queue
MOST_ABREAST = 3
GAP_TAKEN_M = 1.5
LETTING_IN_S = 15.0  # a human who has stood this long behind the gap is waiting for the CAV
INSERTION_M = 10.0  # beyond its length, for a vehicle that SUMO may put at the start of a lane
LAST_CHANGE_M = 0.1  # SUMO changes lanes after it has moved the vehicle
# Until a change is urgent, a gap must be good as well as safe: whoever follows then need brake no
# harder than this, m/s²...
GOOD_GAP_BRAKING = 1.2
HUMAN_COMFORT_S = 0.5  # ...and a human gets this much more than it needs.


class GapCheck:
    """Judges the gap that a CAV would move into, once all CAVs have their next speeds."""

    def __init__(self, network: Network, scene: Scene, knows_commands: bool) -> None:
        self._network = network
        self._queues = scene.queues
        self._traversals = ChainMap(scene.traversals, scene.open_road)
        self._sweeps = scene.sweeps
        self._scene = scene
        self._knows_commands = knows_commands  # or else it assumes the worst of every neighbour

    def target(self, traversal: Traversal, change: LaneChange) -> Lane | None:
        """The lane to change to, if the vehicle is where that can be done in this step."""
        vehicle, safe_set = traversal.vehicle, traversal.limits.safe_set
        lane = vehicle.queue.lane if vehicle.queue else None
        if lane not in change.targets or lane is None:
            return None
        moved = safe_set.travel(vehicle.v, vehicle.next_speed)
        position, noise = vehicle.position + moved, safe_set.drift * safe_set.step
        # The whole body must be on this edge, as far as the edge is long enough.
        rear_on_m = min(vehicle.vtype.length, (change.last - vehicle.base) / 2) - NEARLY_M
        # Noise moves only a body that is wholly on its lane, and by no more than it drives.
        jolt = min(noise, vehicle.v * safe_set.step) if position > vehicle.vtype.length else 0.0
        if position < rear_on_m or (moved and position + jolt > lane.length - LAST_CHANGE_M):
            return None
        # On the new lane it must be able to give way to anyone, and to keep its next deadline.
        path, x = change.path, vehicle.x + moved + noise
        if vehicle.vtype.change_s:
            if not self._has_time(traversal, change, lane) or self._is_early(
                traversal, change, lane
            ):
                return None
            x += 0.0 if change.required else vehicle.vtype.change_s * vehicle.next_speed
        queue = self._queues[change.targets[lane]]
        if position < queue.entering_m:
            return None
        if queue.pedestrians and gap_to_pedestrian(
            vehicle, queue, vehicle.base
        ) < safe_set.need_to_stop(vehicle.next_speed, PEDESTRIAN_GAP_M + moved):
            return None
        stops, size = [path.turn.deadline] if path.turn else [], vehicle.vtype.size
        stops += [
            leg.line - self._sweeps.setback(leg.lane, size)
            for leg in path.legs
            if leg.link and self._sweeps.foes(leg.link, size)
        ]
        ahead = (change.origin + line - x for line in stops if change.origin + line > vehicle.base)
        if (
            vehicle.next_speed > STANDING_MPS
            and min(ahead, default=inf)
            < safe_set.stopping_distance(max(vehicle.next_speed, vehicle.announced_speed))
            + safe_set.lag * vehicle.next_speed
        ):
            return None
        return change.targets[lane]

    @staticmethod
    def _has_time(traversal: Traversal, change: LaneChange, lane: Lane) -> bool:
        """Whether a change that takes time can begin: the last one is over, and the line will be
        crossed on this edge, because SUMO breaks a change off where the lanes part."""
        vehicle, half_s = traversal.vehicle, traversal.vehicle.vtype.change_s / 2
        away = vehicle.offset * (lane.index - change.targets[lane].index)
        if vehicle.second_lane or away > lane.width / 8:
            return False
        end = vehicle.base + lane.length
        if change.required and change.last <= end:
            return True  # it waits there until it is across
        speed = min(
            vehicle.next_speed + traversal.limits.u_max * half_s / 2, traversal.limits.top_speed
        )
        ahead_m = max(speed, vehicle.next_speed) * (half_s + 2 * traversal.limits.safe_set.step)
        return vehicle.x + ahead_m < min(end, change.last)

    def _is_early(self, traversal: Traversal, change: LaneChange, lane: Lane) -> bool:
        """Until such a change is urgent, it waits for a speed at which the rear follows the front,
        and for room behind where SUMO may insert a vehicle in the meantime."""
        vehicle, target, longest = (
            traversal.vehicle,
            change.targets[lane],
            self._sweeps.largest[0] + INSERTION_M,
        )
        departures = vehicle.base + longest + vehicle.vtype.length
        if not target.feeders and vehicle.x < departures < change.last - longest:
            return True  # SUMO would insert one across its rear
        if change.required and vehicle.x >= change.point:
            is_straightening = vehicle.is_slanted and vehicle.next_speed > STRAIGHTENING_MPS
            return is_straightening or not self._can_roll(traversal, change, target)
        if vehicle.next_speed < min(ROLLING_MPS, lane.speed / 2):
            return True
        need = traversal.limits.safe_set.need(target.speed, vehicle.v, vehicle.vtype, 0.0)
        return not target.feeders and vehicle.position < need + longest

    def _can_roll(self, traversal: Traversal, change: LaneChange, target: Lane) -> bool:
        """Whether it has the road to straighten up: in both lanes, and by its duties."""
        vehicle, queue = traversal.vehicle, self._queues[target]
        index, roll_m = queue.index_at(vehicle.position), ROLLING_LENGTHS * vehicle.vtype.length
        has_waited = self._scene.now - vehicle.moved_at > WAITING_TO_ROLL_S
        for other in (vehicle.ahead, queue.vehicles[index - 1] if index else None):
            if other and not has_waited and other.queue and not other.queue.lane.blocked:
                room = other.position - other.vtype.length - vehicle.position
                if 0.0 < room < roll_m - other.v * vehicle.vtype.change_s:
                    return False
        # One that has used up its road gets no more by waiting.
        if vehicle.next_speed >= ROLLING_MPS or (has_waited and vehicle.x > change.last + NEARLY_M):
            return True
        duties, x = traversal.assignment.duties.constraints, vehicle.x + vehicle.vtype.length
        return guard(traversal.limits.safe_set, x, 0.0, STANDING_MPS, duties)[1] is None

    def is_gap_taken(self, traversal: Traversal, target: LaneQueue) -> bool:
        """Whether somebody has taken the gap that a vehicle is moving into."""
        return any(
            other is not traversal.vehicle
            and self._spare_m(traversal, other, position, False) < -GAP_TAKEN_M
            for other, position in self._around(traversal, target, None)
        )

    def obstacle(
        self, traversal: Traversal, change: LaneChange, target: Lane, leaving: Vehicle | None = None
    ) -> Vehicle | None:
        """A vehicle that makes the change unsafe now, or needlessly harsh, if there is one.

        ``leaving`` moves out of the lane in the same step.
        """
        vehicle = traversal.vehicle
        assert vehicle.queue is not None
        gentle = not change.required or vehicle.x < change.point
        queue, rear = self._queues[target], vehicle.position - vehicle.vtype.length
        is_half_in = any(each is queue for each, _ in vehicle.rear_lanes)
        for other, position in self._around(traversal, queue, change, leaving):
            if other is leaving or other is vehicle:
                continue
            is_following = is_half_in and position < rear and other.driver.sets_speed
            if is_following and other.v <= STANDING_MPS:
                continue  # it has stopped for the rear already, and will leave no more room
            if self._spare_m(traversal, other, position, gentle) < 0.0:
                return other
        side = target.index - vehicle.queue.lane.index
        for other in vehicle.queue.vehicles if self._scene.has_sublanes else ():
            is_on_that_side = side * (other.offset - vehicle.offset) > vehicle.vtype.width / 2
            is_level = is_on_that_side and other.position > rear
            if is_level and self._is_alongside(traversal, other, other.position):
                return other
        # A human on the far side may pick the same gap in the same step.
        lanes = self._network.edges[target.edge].lanes
        far = 2 * target.index - vehicle.queue.lane.index
        if 0 <= far < len(lanes):
            for other, position in self._around(traversal, self._queues[lanes[far]], None):
                if not other.driver.sets_lane and self._is_alongside(traversal, other, position):
                    return other
        return None

    def _around(
        self,
        traversal: Traversal,
        queue: LaneQueue,
        change: LaneChange | None,
        leaving: Vehicle | None = None,
    ) -> Iterator[tuple[Vehicle, float]]:
        """Those who would be just ahead and just behind, with their positions along the lane."""
        vehicle, horizon = traversal.vehicle, traversal.limits.horizon + self._sweeps.largest[0]
        # In sublanes, the nearest may be abreast of others.
        each_way = MOST_ABREAST if self._scene.has_sublanes else 2 if leaving else 1
        index = queue.index_at(vehicle.position)
        for other in (*queue.vehicles[max(0, index - each_way) : index + each_way], *queue.joining):
            yield other, other.position
        yield from _partly_on(queue, 0.0)
        if change and index < each_way:
            yield from self._beyond(change, queue.lane, vehicle.position + horizon)
        reach = 2 * horizon - vehicle.position
        if index + each_way > len(queue.vehicles) and reach > 0:
            for before, start in lanes_before(self._queues, queue.lane, reach):
                for other in (*before.vehicles[:1], *before.joining):
                    yield other, start + other.position
                yield from ((each.vehicle, start + each.position) for each in before.shadows)

    def _beyond(
        self, change: LaneChange, lane: Lane, reach: float
    ) -> Iterator[tuple[Vehicle, float]]:
        path = change.path
        origin = path.places[lane][1]
        for each, start in (*((each, at) for each, (_, at) in path.places.items()), *path.onward):
            if 0.0 < start - origin < reach and each in self._queues:
                queue = self._queues[each]
                for other in (*queue.vehicles[-1:], *queue.joining):
                    yield other, start - origin + other.position
                yield from _partly_on(queue, start - origin)

    def _after_the_step(
        self, traversal: Traversal, other: Vehicle, position: float
    ) -> tuple[float, float]:
        """The least gap between the two, whichever leads, and the other's worst speed."""
        vehicle, safe_set = traversal.vehicle, traversal.limits.safe_set
        leads = position >= vehicle.position
        if other.driver.sets_speed and self._knows_commands:
            its_speed = other.next_speed
        elif leads:
            its_speed = other.slowest_after(safe_set.step)
        else:
            its_speed = other.v + other.vtype.acceleration * safe_set.step
        gained = safe_set.travel(other.v, its_speed) - safe_set.travel(
            vehicle.v, vehicle.next_speed
        )
        gap = position - vehicle.position + gained
        # Noise moves a vehicle by no more than it drives.
        noise = (min(safe_set.drift, vehicle.v) + min(safe_set.drift, other.v)) * safe_set.step
        return (gap if leads else -gap) - noise - NOISE_ROOM_M, its_speed

    def _spare_m(
        self, traversal: Traversal, other: Vehicle, position: float, gentle: bool
    ) -> float:
        vehicle, speed = traversal.vehicle, traversal.vehicle.next_speed
        gap, its_speed = self._after_the_step(traversal, other, position)
        if position >= vehicle.position:
            min_gap, closing = other.vtype.length + traversal.limits.clearance, speed - other.v
            need = _need(
                traversal,
                vehicle,
                speed,
                other,
                its_speed,
                min_gap,
                traversal.headway_to_follow(other),
            )
        elif other.automated:
            follower = self._traversals.get(other, traversal)
            min_gap, closing = vehicle.vtype.length + follower.limits.clearance, other.v - speed
            headway = follower.headway_to_follow(vehicle) if other.driver.sets_speed else None
            need = _need(follower, other, its_speed, vehicle, speed, min_gap, headway)
        elif self._scene.now - max(other.moved_at, vehicle.moved_at) > LETTING_IN_S:
            # Its driver has left the gap that it would need itself, and will leave no more.
            spacing = vehicle.vtype.length + other.vtype.min_gap
            return vehicle.position - position - spacing + NOISE_ROOM_M
        else:
            closing = other.v - speed
            need = human_need(other, its_speed, speed, vehicle.vtype.length)
            need += HUMAN_COMFORT_S * other.v if gentle else 0.0
        if gentle and closing > 0.0:
            # Braking shortens the headway that is due, which makes up for the first of it.
            excess = max(0.0, closing - GOOD_GAP_BRAKING * traversal.limits.safe_set.headway)
            need += excess * excess / (2 * GOOD_GAP_BRAKING)
        return gap - need

    def _is_alongside(self, traversal: Traversal, other: Vehicle, position: float) -> bool:
        vehicle, clearance = traversal.vehicle, traversal.limits.clearance
        gap, its_speed = self._after_the_step(traversal, other, position)
        if position >= vehicle.position:
            closing = max(0.0, vehicle.next_speed**2 - its_speed**2)
            return gap < other.vtype.length + clearance + closing / (2 * vehicle.vtype.braking)
        # SUMO changes the foremost vehicle first, so one that is behind will see this one.
        return gap < vehicle.vtype.length + clearance


def _need(
    traversal: Traversal,
    follower: Vehicle,
    speed: float,
    leader: Vehicle,
    ahead: float,
    min_gap: float,
    headway: float | None,
) -> float:
    """The gap that is safe at these speeds after the step."""
    safe_set = traversal.limits.safe_set
    pending = safe_set.lag * (speed - follower.v) / safe_set.step
    room = safe_set.lag_room(speed, pending, leader, min_gap, headway)
    need = (
        safe_set.need
        if leader.driver.sets_speed and traversal.limits.hears_announcements
        else safe_set.need_unheard
    )
    ahead, room = (
        max(0.0, ahead - traversal.limits.speed_error_mps),
        room + traversal.limits.gap_error_m,
    )
    return need(speed, ahead, leader.vtype, min_gap, headway) + room


def _partly_on(queue: LaneQueue, start: float) -> Iterator[tuple[Vehicle, float]]:
    """The vehicles that are over a lane's side, and those whose rears are still over its end."""
    for shadow in queue.shadows:
        yield shadow.vehicle, start + shadow.position
    for other, _, line, _ in queue.overhanging():
        yield other, start + queue.lane.length + other.x - line
