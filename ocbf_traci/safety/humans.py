"""The guard among humans: slow down for each one who may not let the CAV go first."""

from collections.abc import Iterator

from ocbf_traci.road.model import Conflict, Link
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import LINE_MARGIN_M, at_conflict
from ocbf_traci.safety.drivers import Encounter, goes_first, misses
from ocbf_traci.safety.passing import Passing
from ocbf_traci.traffic.vehicle import STANDING_MPS, UNTOLD, Queues, Vehicle, lanes_before

NEAR_M = 10.0


class HumanWatch:
    """Decides at every step, for each human who might take a conflicting link, who goes first."""

    def __init__(self, agent: Agent, queues: Queues) -> None:
        self._agent = agent
        self._queues = queues
        self._passing = Passing(agent.vehicle)
        self.waiting_for: Vehicle | None = None

    def limit(self, wanted: float, now: float) -> float:
        agent = self._agent
        x, self.waiting_for = agent.vehicle.x, None
        speed = max(wanted, agent.vehicle.v)
        safe_set = agent.ability.safe_set
        wanted = self._passing.limit(wanted, now, safe_set.step)
        reach = safe_set.need_to_stop(speed, NEAR_M) + 2 * safe_set.step * speed
        for link, line in agent.trip.links:
            if line - x > reach:
                break
            for conflict in (*link.conflicts, *link.swept_conflicts):
                if x > line + conflict.leave:
                    continue
                first = misses if conflict in link.swept_conflicts else goes_first
                for human, its_line in self._near(conflict):
                    meeting = Encounter(
                        agent.vehicle,
                        link,
                        x - line,
                        conflict,
                        human,
                        human.x - its_line,
                        safe_set.step,
                    )
                    if not first(meeting, now):
                        limited = self._give_way(wanted, link, line, conflict, human, its_line)
                        if limited < wanted:
                            wanted, self.waiting_for = limited, human
        return wanted

    def _near(self, conflict: Conflict) -> Iterator[tuple[Vehicle, float]]:
        """Humans who may still come to a conflict, each with its odometer at its stop line."""
        link, queues, sight = conflict.other, self._queues, self._agent.ability.horizon + SIGHT_M
        lanes, start = [], 0.0
        for lane in link.via:
            lanes.append((queues[lane], start))
            start += lane.length
        if tail := queues[(link.source, *link.via)[-1]].tail:
            last, end, _ = tail
            if (
                not last.commanded
                and last.x - last.build.length < end - start + conflict.other_leave
            ):
                yield last, end - start
        source = link.source
        lanes.append((queues[source], -source.length))
        if source.length < sight:
            before = lanes_before(queues, source, sight - source.length)
            lanes += [(queue, start - source.length) for queue, start in before]
        for queue, start in lanes:
            for other in queue.vehicles:
                past_line = start + other.position
                if past_line < -sight:
                    break
                may_come = not other.commanded and other.build.vehicle_class in link.classes
                if may_come and past_line - other.build.length < conflict.other_leave:
                    yield other, other.x - past_line
                if other.v < STANDING_MPS and past_line < 0:
                    break  # those queued behind it cannot come sooner

    def _give_way(
        self,
        wanted: float,
        link: Link,
        line: float,
        conflict: Conflict,
        human: Vehicle,
        its_line: float,
    ) -> float:
        agent = self._agent
        safe_set, x, speed = agent.ability.safe_set, agent.vehicle.x, agent.vehicle.v
        owed = at_conflict(link, conflict, line, human, its_line, agent.ability.clearance)
        gap = human.x + owed.shift - x
        behind = safe_set.limit(wanted, speed, gap, human.v, UNTOLD, human.build, owed.body)
        to_point = owed.point - x
        stopping = safe_set.limit_to_stop(wanted, speed, owed.line - x)
        stopping = safe_set.limit_to_stop(
            stopping, speed, to_point - safe_set.standstill_gap, safe_set.headway
        )
        slowest = max(0.0, speed - safe_set.braking * safe_set.step)
        limited = max(behind, stopping)
        if max(limited, 0.0) >= slowest - 1e-6 and x < line - link.setback:
            return limited
        # It is too late to stop at the line. Stopping short of the conflict may still do.
        room = line + conflict.enter - LINE_MARGIN_M - x
        if speed * speed <= 2 * agent.vehicle.build.hardest_braking * room:
            return max(behind, safe_set.limit_to_stop(wanted, speed, room))
        if gap <= 0:
            return wanted  # it is first after all, and braking would keep it in the way
        bodies = safe_set.limit_for_bodies(
            wanted, speed, gap, human.v, human.v, human.build, owed.body
        )
        return max(limited, min(bodies, slowest))
