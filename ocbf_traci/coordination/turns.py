"""Which of two vehicles that meet should go first."""

from collections.abc import Mapping, Sequence
from math import inf

from ocbf_traci.control.orders import LANE_CHANGE
from ocbf_traci.coordination.forecast import Forecaster, headway_s
from ocbf_traci.coordination.party import Party, Wait
from ocbf_traci.coordination.precedence import Precedence
from ocbf_traci.road.model import Network
from ocbf_traci.road.zones import Zone, approaches, motor_lanes
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import STANDING_MPS, Vehicle

ALIKE_S = 1.5  # approaches that differ by less, at their limits, are equally long
SAME_TIME_S = 1.0  # under first in, first out, vehicles expected this close keep their order
WORTH_SWAPPING_S = 0.3  # a precedence is kept unless the other order is better by this
# At a zipper a vehicle goes before a human if it will be this far ahead after this time.
ZIPPER_LEAD_M, ZIPPER_LOOK_S = 1.0, 1.5
CLEAR_BY_S = 5.0  # before the line; the lead that is asked for grows from twice as far
# How far ahead of a human a vehicle must be, to go first...
LEAD_ON_PRIORITY_S = 2.5  # ...where the human has the right of way,
LEAD_ON_A_LANE_S = 2.0  # and to change into the human's lane.


def approaches_are_alike(network: Network, zone: Zone) -> bool:
    """Whether a zone is one junction that all reach in the same time, as the paper assumes."""
    times = [
        zone.reach[edge.id] / max(STANDING_MPS, *(lane.speed for lane in motor_lanes(edge)))
        for edge in approaches(network, zone)
    ]
    one_junction = zone.kind in ("merge", "intersection") and not zone.is_group
    return one_junction and max(times, default=0) - min(times, default=0) < ALIKE_S


class Turns:
    """By default the vehicle that can be there sooner goes first."""

    def __init__(self, forecaster: Forecaster, alike: bool, settings: Settings) -> None:
        self._forecaster = forecaster
        self.alike = alike
        self.fixed = bool(settings.order)  # CAVs keep the order that they were given on entry
        self.most_passes = inf
        self.always_looks_ahead = False
        self._tolerance = 0.0 if settings.order else SAME_TIME_S
        self._looks_ahead = False

    def looks_ahead(self, parties: Sequence[Party]) -> bool:
        """Whether forecasts are needed. A fixed order needs them only to pass those held up."""
        self._looks_ahead = (
            self.always_looks_ahead
            or not self.fixed
            or any(
                party.human or party.vehicle.v <= STANDING_MPS or party.orders.hold < inf
                for party in parties
            )
        )
        return self._looks_ahead

    def advance(
        self,
        party: Party,
        parties: Mapping[Vehicle, Party],
        precedence: Precedence,
        tried: set[frozenset[Party]],
    ) -> bool:
        """Put a vehicle before one of those that it waits for, if it should and can be.

        ``tried`` has the pairs that have had their chance, so that none is swapped to and fro.
        """
        for wait in party.waits:
            other = parties.get(wait.vehicle) if wait.name else None
            if other is None or not self._prefers(party, other, wait):
                continue
            pair, index = frozenset((party, other)), precedence.parties.index
            if (
                pair in tried
                or index(other) > index(party)
                or not precedence.may_pass(party, other)
            ):
                continue
            tried.add(pair)
            # Nobody's turn is worth waiting for one that is held up.
            held_up = self._looks_ahead and other.forecast.blocked and not party.forecast.blocked
            if precedence.swap(other, party) or (held_up and precedence.force(other, party)):
                other.passed_over += party.priority > other.priority
                return True
        return False

    def _prefers(self, party: Party, other: Party, wait: Wait) -> bool:
        if party.human or other.human:
            return self._among_humans(party, other, wait)
        blocked = self._looks_ahead and (party.forecast.blocked or other.forecast.blocked)
        if not blocked:
            if self.fixed:
                return party.priority + self._tolerance < other.priority
            if other.passed_over >= self.most_passes:
                return False
        place = max(wait.place, party.vehicle.x)
        if wait.name == LANE_CHANGE and not blocked:
            # Beside a queue a vehicle takes the gap that it is level with. If it raced to the head,
            # it would have to stop there, and so would the queue.
            time = party.forecast.free.passing(place)[0]
            return other.forecast.free.passing(place - wait.shift)[0] - time > WORTH_SWAPPING_S
        sooner = other.forecast.soonest_at(place - wait.shift) - party.forecast.soonest_at(place)
        return sooner > WORTH_SWAPPING_S

    def _among_humans(self, party: Party, other: Party, wait: Wait) -> bool:
        """A human keeps SUMO's right of way, so it is the real times that count."""
        if wait.zips and not (party.forecast.blocked or other.forecast.blocked):
            # A driver falls in behind whoever is ahead, so that is the order that it can read.
            ahead = party.vehicle.x - other.vehicle.x - wait.shift
            ahead += ZIPPER_LOOK_S * (party.vehicle.v - other.vehicle.v)
            # Not every driver drops back, so near the line a CAV must be clear of it.
            to_go_s = (wait.line - party.vehicle.x) / max(party.vehicle.v, STANDING_MPS)
            share = min(1.0, max(0.0, 2 - to_go_s / CLEAR_BY_S))
            ahead += share * other.vehicle.build.length if party.human else 0.0
            ahead -= share * party.vehicle.build.length if other.human else 0.0
            return ahead > ZIPPER_LEAD_M
        forecaster, place = self._forecaster, max(wait.place, party.vehicle.x)
        time, speed = party.forecast.free.passing(place)
        delay = party.forecast.soonest_at(place) - time
        for each in party.waits:
            if each.name and each.vehicle is not other.vehicle and each.vehicle.x < inf:
                third = forecaster.of(each.vehicle)
                # It will pass those that are held up or must give way too, one by one.
                if each.rank >= 0 and not third.blocked:
                    delay = max(delay, forecaster.delay_by(party, each, third))
        time += delay
        leader = other.trip.leader
        if leader is not None and leader is not party.vehicle and leader.x < inf:
            # Going before this one means going behind its leader.
            its_place = place - wait.shift - (other.vehicle.x + other.trip.gap - leader.x)
            behind = forecaster.of(leader).time_at(its_place) + headway_s(party, wait.body, speed)
            time = max(time, behind)
        lead = _lead(wait, other, 1) - _lead(wait, party, -1)
        return time + lead + WORTH_SWAPPING_S < other.forecast.time_at(place - wait.shift)


def _lead(wait: Wait, party: Party, sign: int) -> float:
    """The start that a vehicle is given. ``sign`` is 1 if it is the one that is waited for."""
    rank = sign * wait.rank
    if wait.name == LANE_CHANGE:
        return LEAD_ON_A_LANE_S if party.human and rank > 0 else 0.0
    return LEAD_ON_PRIORITY_S if rank > 0 else 0.0
