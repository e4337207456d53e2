"""What a simulation hands to the files and the reports."""

from array import array
from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

HEADWAY_BIN_S = 0.1
HEADWAY_BINS = 60
BARRIER_ROUNDING = 1e-6
AFTER_ZONE_M = 90.0  # the trace follows a vehicle this far
TRACE_PERIOD_S = 0.5
TRACE_COLUMNS = (
    "time_s",
    "vehicle",  # VehicleRecord.number
    "lane",  # Lane.number
    "lane_position_m",  # front bumper
    "zone_position_m",  # from where it entered the zone; empty outside a zone
    "speed_mps",
    "acceleration_mps2",
    "margin_m",  # gap less φv + δ; empty with no leader
    "leader",  # a vehicle's number, or empty
    "partners",  # numbers of those it yields to, separated by spaces
    "binding",  # name of the constraint that set its control, or empty
)
HANDOVER_REASONS = {
    "stop": "had a stop to make",
    "script": "was driven by the script",
    "too_near": "was too near a conflict or its lane's end",
    "strayed": "took a link that was not planned",
    "closed_road": "had no open lane ahead",
    "oncoming_lane": "met or needed overtaking on the oncoming lane",
    "slippery": "had a friction device on a slippery lane",
    "blue_light": "made way for an emergency vehicle",
    "take_over": "was given to its driver by a take-over request",
    "not_as_commanded": "did not move as commanded",
}

# What can hold a CAV up in a zone.
HOLDS = {
    "turn": "waiting for their turn among other CAVs",
    "human": "giving way to human drivers",
    "behind_human": "following slower human drivers",
    "headway": "dropping back to their headway",
    "lane_change": "finding or making gaps for lane changes",
    "beyond": "waiting for room or for slow traffic beyond the zone",
    "signal": "waiting at a signal",
    "person": "waiting for people on the road",
    "stop": "making a planned stop",
    "handed_over": "being left to SUMO's driver",
    "leading": "holding back the human drivers behind them, to keep the traffic flowing",
    "pace": "changing speed gently, as their controller chose",
}


@dataclass(slots=True)
class VehicleRecord:
    """One row of vehicles.csv. Measures add up over the zones that the vehicle passed.

    The manual's table is made from the comments.
    """

    id: str  # SUMO's
    number: int  # its number in the trace
    kind: str  # cav or human
    status: str = "never_entered"  # finished, unfinished, never_entered, removed or idle
    origin: str = ""  # the lane on which it entered its first zone
    exit: str = ""  # the lane on which it left its last zone
    length_m: float | None = None  # of its body
    arrival_s: float | None = None  # when it wished to depart
    entry_wait_s: float | None = None  # how long it waited to enter the network
    entry_s: float | None = None  # when it entered its first zone
    exit_s: float | None = None  # when it left its last
    entry_speed_mps: float | None = None  # as it entered its first zone
    zones: int = 0  # how many it passed
    distance_m: float | None = None  # driven in them
    travel_time_s: float | None = None  # spent in them
    energy: float | None = None  # ∫½u² dt of its acceleration u, m²/s³
    objective: float | None = None  # α·(u_max²/2)·time + (1 − α)·energy
    objective_with_wait: float | None = None  # its cost: the same, with the entry wait as time
    empty_road_objective: float | None = None  # its least objective alone on the road
    fuel_ml: float | None = None  # by SUMO's emission model
    co2_g: float | None = None  # the same
    rms_jerk_mps3: float | None = None  # a measure of comfort
    min_acceleration_mps2: float | None = None  # its hardest braking
    min_headway_s: float | None = None  # least time headway, front to front
    min_headway_margin_m: float | None = None  # least margin by its own driving
    min_ttc_s: float | None = None  # least time to collision with its leader
    lane_changes: int = 0  # how many it made
    headway_violation: int = 0  # 1 if it went inside the headway by its own driving
    headway_inherited: int = 0  # 1 if a CAV was inside it when taken over
    headway_cut_in: int = 0  # 1 if a human moved in too close ahead of a CAV
    collided: int = 0  # 1 if so
    controlled: int = 0  # 1 if the plugin ever drove it in a zone
    trip_time_s: float | None = None  # from the wish to depart to the arrival
    trip_fuel_ml: float | None = None  # over the whole trip
    electric: int = 0  # 1 if its emission class draws electricity; its fuel is then 0
    electricity_wh: float | None = None  # less what braking gave back
    trip_electricity_wh: float | None = None  # over the whole trip
    teleports: int = 0  # how often SUMO moved it out of a jam or a collision
    headway_handed_over: int = 0  # 1 if a CAV was inside the headway while SUMO's driver had it
    headway_inside: int = 0  # 1 if it was inside the headway for any reason
    headway_inside_s: float | None = None  # for how long
    min_margin_m: float | None = None  # least margin for any reason
    max_drac_mps2: float | None = None  # greatest deceleration needed not to hit its leader
    min_pet_s: float | None = None  # least post-encroachment time in a junction, if under 10 s
    delay_s: float | None = None  # travel time less that at the speed limits
    model_fuel_ml: float | None = None  # by the OCBF papers' polynomial (Kamal and others)
    trip_co2_g: float | None = None  # over the whole trip
    min_crossing_pet_s: float | None = None  # as min_pet_s, but not at merges


@dataclass(frozen=True, slots=True)
class Overload:
    """An edge that more vehicles want than it can carry at the headway."""

    edge: str
    lanes: int
    demand_vph: float
    capacity_vph: float
    from_s: float  # the period in which those vehicles wished to depart
    to_s: float


class Occupation(NamedTuple):
    """When a vehicle reached and left a conflict point. Its leaving may be unknown."""

    record: VehicleRecord
    enter_s: float
    leave_s: float | None


@dataclass(slots=True)
class Approach:
    """Sums over the vehicles that came into a zone by one edge."""

    zone: str
    street: str = ""
    vehicles: int = 0
    delay_s: float = 0.0
    max_delay_s: float = -inf
    entry_wait_s: float = 0.0


@dataclass(slots=True)
class Exits:
    """When each vehicle left a zone, how long it had been held up, and on which lane."""

    times_s: "array[float]" = field(default_factory=lambda: array("d"))
    held_s: "array[float]" = field(default_factory=lambda: array("d"))
    lanes: "array[int]" = field(default_factory=lambda: array("i"))


@dataclass(slots=True)
class ZoneTotals:
    """Sums over the vehicles that passed a zone."""

    name: str
    kind: str
    xy: tuple[float, float]
    vehicles: int = 0
    delay_s: float = 0.0
    entry_wait_s: float = 0.0
    fuel_ml: float = 0.0
    electricity_wh: float = 0.0
    co2_g: float = 0.0
    max_queue_m: float = 0.0
    held_s: dict[str, float] = field(default_factory=dict)  # the CAVs' lost time, by key of HOLDS
    exits: Exits = field(default_factory=Exits)


@dataclass(slots=True)
class BarrierRecord:
    """How one barrier fared, over all vehicles and steps."""

    steps: int = 0
    below_zero: int = 0
    least: float = inf
    noted_below: float = inf  # a greater value changes nothing but the count of steps

    def note(self, value: float) -> None:
        self.below_zero += value < -BARRIER_ROUNDING
        if value < self.least:
            self.least, self.noted_below = value, max(value, -BARRIER_ROUNDING)


@dataclass(slots=True)
class Stopwatch:
    """The time that the calls to some code took."""

    calls: int = 0
    total_s: float = 0.0
    longest_s: float = 0.0

    def add(self, time_s: float) -> None:
        self.calls += 1
        self.total_s += time_s
        if time_s > self.longest_s:
            self.longest_s = time_s


@dataclass(slots=True)
class Stretch:
    """A part of an edge: the lanes in use, and what vehicles spent and drove in each period."""

    length_m: float
    lanes: set[int] = field(default_factory=set)
    spent_s: "array[float]" = field(default_factory=lambda: array("d"))
    driven_m: "array[float]" = field(default_factory=lambda: array("d"))


@dataclass(slots=True)
class Speeds:
    """The mean speed of the vehicles in the zones, sampled each second and summed by period."""

    sums_mps: "array[float]" = field(default_factory=lambda: array("d"))
    samples: "array[int]" = field(default_factory=lambda: array("i"))


@dataclass(slots=True)
class Totals:
    """Counts over a whole run."""

    end_s: float = 0.0
    steps: int = 0  # vehicle-steps in a zone
    network_steps: int = 0  # vehicle-steps anywhere
    collisions: int = 0  # pairs
    cav_collisions: int = 0  # pairs with a CAV
    controlled_collisions: int = 0  # pairs with a vehicle under command, or just handed over
    teleports: int = 0
    deadlocks: int = 0  # cycles of vehicles that waited for each other, and could not be undone
    deadlocks_undone: int = 0
    decisions: int = 0
    qps: int = 0
    infeasible_qps: int = 0
    guard_interventions: int = 0
    messages: int = 0
    messages_lost: int = 0
    reservations: int = 0
    revisions: int = 0
    handovers: int = 0  # CAVs left to SUMO's driver inside a zone
    handover_reasons: dict[str, int] = field(default_factory=dict)  # keys of HANDOVER_REASONS
    entry_speed_cuts: int = 0  # CAVs that departed too fast to give way, and were slowed
    overruled: dict[str, int] = field(default_factory=dict)  # a user's coordinator's, by reason
    cycles_broken: int = 0  # rings of vehicles that each waited for the next
    jerk_exceeded: int = 0  # steps in which an emergency exceeded the jerk limit
    # Vehicle-steps by time headway, in bins of HEADWAY_BIN_S; longer headways are left out.
    headway_histogram: list[int] = field(default_factory=lambda: [0] * HEADWAY_BINS)
    warnings: list[str] = field(default_factory=list)
    sumo_version: str = ""  # of the SUMO that ran, which need not be the installed program
    no_zone: str = ""  # why the network has nothing to control, if so
    overload: Overload | None = None
    drivers_headway_s: float = 0.0  # the longest of the CAVs' own drivers, at the speed limit
    open_road_m: float = 0.0  # driven outside the zones, by CAVs that are automated everywhere
    left_to_sumo_m: float = 0.0  # the part of that in which SUMO's driver had them
    begin_s: float = 0.0
    approaches: dict[str, Approach] = field(default_factory=dict)  # by edge
    zones: dict[str, ZoneTotals] = field(default_factory=dict)  # by id
    bottleneck: str | None = None  # the id of the zone that the settings name
    streets: dict[str, str] = field(default_factory=dict)  # by edge, where a zone's has a name
    barriers: dict[str, BarrierRecord] = field(default_factory=lambda: defaultdict(BarrierRecord))
    # By the setting that names the code.
    computing: dict[str, Stopwatch] = field(default_factory=lambda: defaultdict(Stopwatch))
    speeds: Speeds = field(default_factory=Speeds)
    stretches: dict[tuple[str, int], Stretch] = field(default_factory=dict)  # by edge and part
    # The latest on each link, which is known by the numbers of the lanes that it joins.
    occupations: dict[tuple[object, object], deque[Occupation]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Timetable:
    """What a run must know of the demand in a user's own files."""

    cut_s: float = inf  # nobody departs who wishes to from then on
    due_s: float = -inf  # until then something departs, even if the road is empty before
    late_persons: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Arrival:
    """A vehicle that wants to enter a scenario at the start of a lane."""

    id: str
    time_s: float
    lane: str  # SUMO's lane id
    speed_mps: float
    route: str  # id of a route that SUMO has loaded
    position_m: float | None = None  # on a circuit, it stands here from the start instead
