"""Meeting vehicles that keep no order, knowing only where they are and how fast they go."""

from collections.abc import Iterator
from math import inf, sqrt

from ocbf_traci.control.orders import Yield
from ocbf_traci.road.model import Conflict, Link
from ocbf_traci.road.zones import SIGHT_M
from ocbf_traci.safety.agent import Agent
from ocbf_traci.safety.conflicts import LINE_MARGIN_M, LONG_M, at_conflict
from ocbf_traci.safety.passing import EASING, passing_speed
from ocbf_traci.traffic.vehicle import STANDING_MPS, UNTOLD, Queues, Vehicle, lanes_before

ORDINARY_BRAKING = 3.5  # m/s² that a CAV may ask of a human
REACTION_S = 0.6
PATIENCE_S = 1.5  # a human who has stood this long is taken to be waiting
CREEP_MPS = 4.0  # for going before a waiting human who has the right of way
SETTING_OFF = 1.5  # m/s² that the CAV counts on for itself
LONGEST_GUESS_S = 6.0
MAKING_ROOM = 2.5  # m/s² at which a human drops back at a zipper
NEAR_M = 10.0
LOOK_ASIDE_S = 0.45
SPEEDING_UP_MPS = 1.0  # allowed for in a human whom the CAV hopes to stay ahead of


def human_need(human: Vehicle, speed: float, ahead: float, length: float) -> float:
    """The gap from which a human follows a vehicle that moved in, with ordinary braking."""
    closing = max(0.0, speed * speed - ahead * ahead)
    braking = min(ORDINARY_BRAKING, human.build.braking)
    return length + human.build.min_gap + REACTION_S * speed + closing / (2 * braking)


def can_fall_behind(human: Vehicle, owed: Yield, line: float) -> bool:
    """Whether a human could let a vehicle go first at a conflict, with ordinary braking.

    One that stands can. If its body is in the way, the guard sees that.
    """
    first = owed.vehicle
    if first.x + owed.shift - human.x >= human_need(human, human.v, first.v, first.build.length):
        return True
    stopping = human.v**2 / (2 * human.build.braking)
    return human.v <= STANDING_MPS or max(owed.line, line) - human.x >= stopping


class HumanWatch:
    """Decides at every step, for each human who might take a conflicting link, who goes first."""

    def __init__(self, agent: Agent, queues: Queues) -> None:
        self._agent = agent
        self._queues = queues
        self._passing, self._looked = inf, -inf
        self.waiting_for: Vehicle | None = None

    def limit(self, wanted: float, now: float) -> float:
        agent = self._agent
        x, self.waiting_for = agent.vehicle.x, None
        speed = max(wanted, agent.vehicle.v)
        safe_set = agent.ability.safe_set
        if now >= self._looked + LOOK_ASIDE_S:
            self._passing, self._looked = passing_speed(agent.vehicle), now
        if wanted > self._passing:
            wanted = min(wanted, max(self._passing, agent.vehicle.v - EASING * safe_set.step))
        reach = safe_set.need_to_stop(speed, NEAR_M) + 2 * safe_set.step * speed
        for link, line in agent.trip.links:
            if line - x > reach:
                break
            for conflict in (*link.conflicts, *link.swept_conflicts):
                if x > line + conflict.leave:
                    continue
                first = self._misses if conflict in link.swept_conflicts else self._goes_first
                for human, its_line in self._near(conflict):
                    if not first(link, line, conflict, human, human.x - its_line, now):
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

    def _misses(
        self, link: Link, line: float, swept: Conflict, human: Vehicle, past_line: float, now: float
    ) -> bool:
        """Whether the CAV can go on through a swept-path conflict. No human gives way there."""
        vehicle = self._agent.vehicle
        if max(vehicle.build.length, human.build.length) <= LONG_M:
            return True
        if vehicle.x > line + swept.enter or now - human.moved_at > PATIENCE_S:
            return True
        time = (line + swept.leave + vehicle.build.length - vehicle.x) / max(vehicle.v, CREEP_MPS)
        return past_line + time * (human.v + SPEEDING_UP_MPS) < swept.other_enter

    def _goes_first(
        self,
        link: Link,
        line: float,
        conflict: Conflict,
        human: Vehicle,
        past_line: float,
        now: float,
    ) -> bool:
        vehicle = self._agent.vehicle
        lead = (conflict.other_at - past_line) - (line + conflict.at - vehicle.x)
        inside = vehicle.x > line + conflict.enter
        # A human who waits at the line counts as outside, even where a lorry would sweep.
        if past_line > max(0.0, conflict.other_enter):
            return inside and lead > 0
        if inside:
            return lead > 0 or not conflict.merges or human.v < STANDING_MPS
        it_gives_way = link.state == "M" and conflict.other.state != "M"
        # One that has nowhere left to wait takes its turn for granted, even after a halt.
        via = conflict.other.via
        last_line = via[0].length if it_gives_way and len(via) > 1 else 0.0
        if past_line > last_line and vehicle.x <= line and link.state != "Z":
            return False
        if now - human.moved_at > PATIENCE_S:
            return it_gives_way or vehicle.v < CREEP_MPS or vehicle.x > line or past_line < -15
        # SUMO's drivers brake for a line at their ordinary rate, and no sooner.
        if it_gives_way and -past_line >= human.v**2 / (2.6 * human.build.braking):
            return True
        to_line = max(0.0, line - vehicle.x)
        if link.state == "Z" and past_line > 0:
            # A human who has crossed the line has taken a turn, and no longer zips.
            return lead >= human_need(human, human.v, vehicle.v, vehicle.build.length)
        if link.state == "Z" and -past_line < conflict.other.visibility:
            # At a zipper the human falls in behind whoever is nearer, if there is time to.
            time = min(
                (to_line + conflict.enter) / max(vehicle.v, CREEP_MPS), human.v / MAKING_ROOM
            )
            slowed = human.v - MAKING_ROOM * time
            later = lead + (vehicle.v - (human.v + slowed) / 2) * time
            stops = conflict.other_enter - past_line >= human.v**2 / (
                2 * human.build.hardest_braking
            )
            return lead > 0 and (
                stops or later >= human_need(human, slowed, vehicle.v, vehicle.build.length)
            )
        # Once it is in the junction the human gives way, and stopping would only block them both.
        stopping = human.v * self._agent.ability.safe_set.step + human.v**2 / (
            2 * human.build.braking
        )
        if vehicle.x > line and past_line < 0 and conflict.other_enter - past_line >= stopping:
            return True
        # The human sees the CAV only once it is in the junction, and may speed up until then.
        speed = min(
            sqrt(vehicle.v**2 + 2 * SETTING_OFF * to_line), max(vehicle.v, link.source.speed)
        )
        time = min(2 * to_line / max(vehicle.v + speed, 0.1), LONGEST_GUESS_S)
        time += self._agent.ability.safe_set.step
        top = max(human.v, min(human.build.top_speed, 1.1 * conflict.other.source.speed))
        its_speed = min(top, human.v + human.build.acceleration * time)
        rising = (its_speed - human.v) / human.build.acceleration
        past_line += its_speed * time - (its_speed - human.v) * rising / 2
        if conflict.other_enter - past_line >= human_need(human, its_speed, 0.0, 0.0):
            return True
        lead = (conflict.other_at - past_line) - (conflict.at - max(0.0, vehicle.x - line))
        return conflict.merges and lead >= human_need(human, its_speed, speed, vehicle.build.length)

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
