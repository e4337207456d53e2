"""A plan that reaches a signal on green, and at speed."""

from ocbf_traci.control.slot.arcs import PlannedTrajectory
from ocbf_traci.coordination.greens import green_to_take
from ocbf_traci.coordination.slot import tuning
from ocbf_traci.coordination.slot.planner import TrajectoryPlanner
from ocbf_traci.road.model import Link
from ocbf_traci.safety.traversal import Traversal
from ocbf_traci.step.constraints import LINE_MARGIN_M


def on_green(
    traversal: Traversal,
    planner: TrajectoryPlanner,
    plan: PlannedTrajectory,
    link: Link,
    line: float,
) -> PlannedTrajectory | None:
    """The guard keeps a CAV able to stop until the light is green, so that is where the plan aims:
    at a braking distance from the line, as the green begins. None if it cannot wait so long."""
    safe_set = traversal.limits.safe_set
    if not traversal.can_stop(line):
        return plan

    def gate(speed: float) -> float:
        stopping = safe_set.stopping_distance(speed) + safe_set.lag * speed
        return line - LINE_MARGIN_M - stopping - tuning.MARGIN_M

    speed = plan.passing(gate(plan.passing(line)[1]))[1]
    committed = max(planner.now, plan.passing(gate(speed))[0])
    opens = green_to_take(link, committed, planner.now)
    if opens == committed:
        # Its guard is to slow it early, if it may have to stop after all.
        is_sure = link.outlook.next_green(committed) == committed
        return plan if is_sure or line - planner.x > 2 * traversal.limits.horizon else None
    wait_s = opens - planner.now
    for _ in range(2):  # the gate depends on the speed there
        speed = planner.flying_speed(gate(speed), wait_s)
    return planner.arriving(gate(speed), wait_s, speed)


def blocks_the_road_behind(traversal: Traversal, plan: PlannedTrajectory, line: float) -> bool:
    """Whether a plan crawls in another junction, or so near that its queue would reach one."""
    vehicle, queue = traversal.vehicle, traversal.vehicle.queue
    for link, at in traversal.trip.links:
        is_on_the_way = link.conflicts and at < line and vehicle.x < at + link.length
        if is_on_the_way and plan.passing(max(at, vehicle.x))[1] < tuning.CRAWLING_MPS / 2:
            return True  # it would stand in that junction
    if queue is None or all(link.turns_round for link in queue.lane.feeders):
        return False
    mean_speed = (line - vehicle.x) / max(plan.passing(line)[0] - plan.start_time, 0.1)
    if mean_speed >= tuning.CRAWLING_MPS:
        return False
    behind = queue.vehicles[queue.vehicles.index(vehicle) + 1 :]
    needed_m = sum(each.vtype.length + each.vtype.min_gap for each in (vehicle, *behind))
    return vehicle.position < needed_m + tuning.ROOM_BEHIND_M
