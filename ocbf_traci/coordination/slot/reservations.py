"""The reservations of a zone: making them, and mending those that can no longer be kept."""

from collections.abc import Sequence
from dataclasses import replace

from ocbf_traci.control.slot.arcs import Arc, least_energy
from ocbf_traci.coordination.order import Order
from ocbf_traci.coordination.slot.bookings import Booking, Motion
from ocbf_traci.coordination.slot.course import Courses
from ocbf_traci.coordination.slot.planner import Prices, book
from ocbf_traci.coordination.slot.predecessors import LOOK_BACK, merges_for, predecessors
from ocbf_traci.coordination.slot.windows import fit_window
from ocbf_traci.safety.ability import COMFORTABLE_BRAKING
from ocbf_traci.safety.agent import Agent
from ocbf_traci.settings import Settings
from ocbf_traci.traffic.vehicle import Vehicle

MARGIN_M = 0.25  # beyond the guard's need, so that the guard stays idle
# Leaving sooner and faster leaves more room for vehicles that have not arrived yet. Both are
# priced as shares of β, or of the least weight if time itself is nearly free.
TIME_PRICE = 0.8
SPEED_REWARD = 0.2  # for each m/s
LEAST_TIME_WEIGHT = 0.5
WEIGHT_PER_M = 1.0  # added to that for margin beyond the usual, up to the wide one
USUAL_MARGIN_M, WIDE_MARGIN_M = 0.3, 2.0
WIDEST_BLIND_M = 8.0  # more would throttle a slow queue, whose vehicles cannot lose so much
OFF_PLAN_M = 1.0
OFF_PLAN_MPS = 0.6
LAST_MOMENTS_S = 2.0  # a new arc this short would be harsh, so more is tolerated
NEXT_GOAL_M = 30.0  # with this much of the zone left after a goal, the next one is booked
DEARER_ARC = 0.5  # m²/s³; for more than this, a later reservation may be the better buy
SLIP_S = 0.05
MOST_REPAIRS = 4  # at one check, before the rest must wait for the calm period
CALM_PERIOD_S = 3.0


class Reservations:
    def __init__(self, order: Order, settings: Settings) -> None:
        self.bookings: dict[Vehicle, Booking] = {}
        self.stale: set[Agent] = set()  # their places in the order have changed
        self.second = max(settings.time_weight, LEAST_TIME_WEIGHT)  # what a second is worth
        self._order = order
        self._settings = settings
        self._courses = Courses()
        self._touched: set[Vehicle] = set()  # whose lane changes may have new windows

    def quote(self, agent: Agent, earlier: Sequence[Agent], now: float) -> Booking:
        """The best reservation behind the given agents. Nothing is changed."""
        bookings = self.bookings

        before = {other.vehicle for other in earlier[-LOOK_BACK:]}

        def motion(vehicle: Vehicle) -> Motion:
            # Waiting on the reservation of a later vehicle could be waiting on oneself.
            return bookings[vehicle].motion if vehicle in before else Motion.guessed(vehicle, now)

        goal, course = self._courses.ahead_of(agent)
        ahead = predecessors(agent, earlier, self._order.through, motion)
        if agent.trip.zone.is_group:  # later junctions are booked when they are the next goal
            ahead = [each for each in ahead if each.start < goal + NEXT_GOAL_M]
        # A wide margin takes longer to pass the slower the traffic is, however cheap time may be.
        margin = self._margin(agent)
        width = min(max(margin - USUAL_MARGIN_M, 0.0), WIDE_MARGIN_M)
        second = max(self.second, LEAST_TIME_WEIGHT + WEIGHT_PER_M * width)
        prices = Prices(
            self._settings.time_weight, second * TIME_PRICE, second * SPEED_REWARD, margin
        )
        booking = book(agent, goal, course, ahead, now, prices)
        booking.ahead = ahead
        booking.merges = merges_for(agent, ahead, booking.plan.tail.speeds[0])
        booking.promised = [
            (each.vehicle, bookings[each.vehicle].exit_time)
            for each in ahead
            if each.vehicle in before
        ]
        return booking

    def keep(self, agent: Agent, booking: Booking) -> None:
        self.bookings[agent.vehicle], agent.orders.plan, agent.orders.merges = (
            booking,
            booking.plan,
            booking.merges,
        )
        self.stale.discard(agent)
        self._touched.update(
            [agent.vehicle, *(each.vehicle for each in booking.ahead if each.lane)]
        )

    def cancel(self, agent: Agent) -> None:
        self.bookings.pop(agent.vehicle, None)
        self.stale.discard(agent)

    def still_to_pay(self, agent: Agent, now: float) -> float:
        booking = self.bookings[agent.vehicle]
        return booking.cost - booking.plan.arc.spent(now - booking.plan.start_time)

    def fit_windows(self, among_humans: bool) -> None:
        """Bring the lane changes up to date with the reservations that have changed."""
        agents, touched = self._order.agents, self._touched
        if touched and not among_humans:
            for place, agent in enumerate(agents):
                if agent.vehicle in touched and len(agent.orders.changes) == 1:
                    fit_window(agent, agents[place + 1 : place + LOOK_BACK], self.bookings)
        touched.clear()

    def repair(self, now: float, among_humans: bool) -> int:
        """Book again those that cannot be kept, the earliest first. Gives their number."""
        agents, bookings, repairs = self._order.agents, self.bookings, 0
        for place, agent in enumerate(agents):
            booking = bookings[agent.vehicle]
            # When much is going wrong, it is no use to revise at every check.
            if (among_humans or repairs >= MOST_REPAIRS) and now - booking.made_at < CALM_PERIOD_S:
                continue
            sound = agent not in self.stale
            for other, promised in booking.promised:
                if other in bookings and bookings[other].exit_time > promised + SLIP_S:
                    sound = False
            if not (sound and self._can_keep(agent, booking, now)):
                repairs += 1
                self.keep(agent, self.quote(agent, agents[:place], now))
        return repairs

    def _can_keep(self, agent: Agent, booking: Booking, now: float) -> bool:
        """A vehicle off its trajectory gets a new one to the same reservation, if it can."""
        plan, vehicle = booking.plan, agent.vehicle
        if vehicle.x > plan.goal and agent.trip.end - vehicle.x > NEXT_GOAL_M:
            return False
        position, speed, _ = plan.state(now)
        off = max(
            (abs(position - vehicle.x) - agent.ability.safe_set.drift) / OFF_PLAN_M,
            abs(speed - vehicle.v) / OFF_PLAN_MPS,
        )
        duration, distance = plan.goal_time - now, plan.goal - vehicle.x
        if off < 1 or duration < LAST_MOMENTS_S or distance <= 0:
            return off < 3
        fastest = max(vehicle.v, self._courses.ahead_of(agent)[1].fastest)
        end_speed = min(fastest, plan.tail.speeds[0])
        fields = least_energy(distance, duration, vehicle.v, end_speed, fastest)
        arc = Arc(*fields) if fields else None
        if not (
            arc and all(-COMFORTABLE_BRAKING < u <= agent.ability.u_max for u in (arc.u, arc.end_u))
        ):
            return False
        if arc.energy > plan.arc.energy - plan.arc.spent(now - plan.start_time) + DEARER_ARC:
            return False
        cost = booking.cost - plan.arc.energy + arc.energy
        plan = replace(plan, start_time=now, start=vehicle.x, arc=arc)
        self.keep(agent, replace(booking, plan=plan, sampled=None, cost=cost))
        return True

    def _margin(self, agent: Agent) -> float:
        """Noise and the usual age of a message widen the guard, so they widen the slots too."""
        settings, safe_set = self._settings, agent.ability.safe_set
        age = (
            safe_set.step
            + 2 * settings.delay
            + 2 * safe_set.step * settings.loss / (1 - settings.loss)
        )
        if settings.trigger == "event":
            age += max(0.0, settings.trigger_timeout - safe_set.step)
        blind = min(agent.vehicle.build.hardest_braking * age**2 / 2, WIDEST_BLIND_M)
        return MARGIN_M + blind + safe_set.drift + 2 * settings.sensor_gap_error
