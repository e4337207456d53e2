"""When each vehicle can really be at each place, given those that it waits for."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from ocbf_traci.control.profiles import Eagerness, Profile, optimal_eagerness
from ocbf_traci.coordination.party import Party, Wait
from ocbf_traci.traffic.vehicle import Vehicle

HUMAN_HEADWAY_S = 1.3
SETTING_OFF = 2.0  # m/s², of a human at a standstill
LEAST_ACCELERATION = 0.1
TREND_S = 0.9  # over which a human's acceleration is measured
JOINER_HASTE = 2.0  # a slow vehicle on an acceleration lane costs those behind it time too
HELD_S = 20.0  # the delay of a vehicle that has no room beyond its line
SLOWEST_MPS = 4.0  # a queue does not pass a place more slowly than this for long


@dataclass(eq=False, slots=True)
class Forecast:
    """Each delay is in seconds, and is lost evenly on the way to its place."""

    free: Profile
    limits: list[tuple[float, float]]
    delay: tuple[float, float] = (0.0, 0.0)  # in all, with its place
    queued: tuple[float, float] = (0.0, 0.0)  # the part that no precedence would spare it
    blocked: bool = False  # that part is not the coordinator's doing

    def time_at(self, place: float) -> float:
        return self._at(place, *self.delay)

    def soonest_at(self, place: float) -> float:
        """If nobody from another lane went first."""
        return self._at(place, *self.queued)

    def _at(self, place: float, delay: float, lost_by: float) -> float:
        time, x = self.free.passing(place)[0], self.free.positions[0]
        if place >= lost_by:
            return time + delay
        return time + delay * (place - x) / (lost_by - x) if place > x else time


class Forecaster:
    def __init__(self, parties: Mapping[Vehicle, Party], time_weight: float) -> None:
        self._parties = parties
        self._time_weight = time_weight
        self._guesses: dict[Vehicle, Forecast] = {}
        self.now = 0.0

    def set_time(self, now: float) -> None:
        if now != self.now:
            self.now = now
            self._guesses.clear()

    def of(self, vehicle: Vehicle) -> Forecast:
        party = self._parties.get(vehicle)
        if party:
            return party.forecast
        if vehicle not in self._guesses:
            self._guesses[vehicle] = self._guess(vehicle)
        return self._guesses[vehicle]

    def _guess(self, vehicle: Vehicle) -> Forecast:
        """For a vehicle outside the zone, hope is the better guess: the guard covers a wrong one,
        whereas planning for a queue that has gone would make a new queue."""
        limit = min(vehicle.queue.lane.speed if vehicle.queue else 0.0, vehicle.build.top_speed)
        limits = [(-inf, max(limit, vehicle.v))]
        return self._driven(vehicle, limits, 0.0)

    def begin(self, party: Party) -> None:
        """Forecast a vehicle as if it were alone."""
        vehicle, limits, now = party.vehicle, party.limits(), self.now
        if not party.human:
            eagerness = self.eagerness(party)
            party.forecast = Forecast(Profile(now, vehicle.x, vehicle.v, limits, eagerness), limits)
            return
        then, speed, u = party.seen
        if now - then >= TREND_S:
            u = (vehicle.v - speed) / (now - then)
            party.seen = (now, vehicle.v, u)
        if vehicle.v > limits[0][1] > 0:  # it will be as far above the other limits
            limits = [(at, limit * vehicle.v / limits[0][1]) for at, limit in limits]
        party.forecast = self._driven(vehicle, limits, u)

    def eagerness(self, party: Party) -> Eagerness:
        joins = party.change is not None and party.change.required
        weight = self._time_weight * (JOINER_HASTE if joins else 1.0)
        return optimal_eagerness(weight, party.agent.ability.u_max)

    def update(self, party: Party) -> None:
        self.begin(party)
        forecast = party.forecast
        if party.orders.hold < inf:
            forecast.queued = forecast.delay = (HELD_S, party.orders.hold)
            forecast.blocked = True
        for wait in party.waits:
            # A human who has the right of way waits for nobody.
            if wait.vehicle.x == inf or (party.human and wait.rank < 0 and wait.line < inf):
                continue
            other = self.of(wait.vehicle)
            delay = self.delay_by(party, wait, other)
            place = wait.place
            if not wait.name and other.delay[0]:  # it loses the time where its leader does
                place = min(place, max(other.delay[1] + wait.shift, party.vehicle.x))
            if delay > forecast.delay[0]:
                forecast.delay = (delay, place)
            if not wait.name and delay > forecast.queued[0]:
                forecast.queued, forecast.blocked = (delay, place), other.blocked

    def delay_by(self, party: Party, wait: Wait, other: Forecast) -> float:
        place = max(wait.place, party.vehicle.x)
        time, speed = party.forecast.free.passing(place)
        return other.time_at(place - wait.shift) + headway_s(party, wait.body, speed) - time

    def _driven(self, vehicle: Vehicle, limits: list[tuple[float, float]], u: float) -> Forecast:
        """Of a vehicle that SUMO drives. Whatever has kept it standing will last as long again."""
        free = Profile(self.now, vehicle.x, vehicle.v, limits, _human(u))
        stood = self.now - vehicle.moved_at
        return Forecast(free, limits, (stood, vehicle.x), (stood, vehicle.x), stood > 0)


def headway_s(party: Party, body: float, speed: float) -> float:
    """The time between a vehicle and the one before it, at a place that both pass."""
    safe_set, speed = party.agent.ability.safe_set, max(speed, SLOWEST_MPS)
    headway = HUMAN_HEADWAY_S if party.human else safe_set.headway + safe_set.standstill_gap / speed
    return max(headway, body / speed)


def _human(trend: float) -> Eagerness:
    """A human who is not speeding up may like this speed, unless it is far below the limit."""

    def eagerness(speed: float, limit: float) -> float:
        return max(trend, SETTING_OFF * (1 - speed / limit) ** 1.5, LEAST_ACCELERATION)

    return eagerness
