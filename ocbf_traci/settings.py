"""Every setting of a run, with its unit and its allowed range."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, WrapValidator, model_validator

from ocbf_traci.own_code import BUILT_IN, CODE_KEYS, CONTROLLERS, UNCONTROLLED, OwnCode

MAX_DURATION_S = 7 * 24 * 3600.0
# Settings whose values are absolute paths. `driver` is one when it is not a driver's name.
PATH_KEYS = ("sumocfg", "net", "routes", "nodes", "edges", "connections", "arrivals", "driver")
METERING_KEYS = ("metering", "metering_occupancy", "metering_gain", "metering_max_queue")
OWN_DRIVERS = "own"
MIN_DRIVER_HEADWAY_S = 0.5
SMALLEST = 1e-30  # to divide by less can overflow


def _name_or_code(value: Any, as_text: Any) -> Any:
    if isinstance(value, OwnCode):
        return value
    return OwnCode(value) if callable(value) else as_text(value)


Speed = Annotated[float, Field(ge=0, le=100)]
Code = Annotated[str, WrapValidator(_name_or_code)]


class Stream(BaseModel):
    """Arrivals at the start of one lane."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    lane: str = Field(description="SUMO's lane id")
    rate_vph: float = Field(ge=0, le=10_000, description="vehicles per hour")
    routes: dict[str, Annotated[float, Field(gt=0)]] = Field(
        min_length=1, description="share of each route, by its edge ids separated by spaces"
    )
    entry_speed: tuple[Speed, Speed] | None = Field(None, description="[least, greatest], m/s")
    timing: Literal["poisson", "even"] | None = Field(None, description="by default poisson")
    humans_only: bool | None = Field(None, description="none of its vehicles is a CAV")


class Settings(BaseModel):
    """A run's settings. The defaults are the paper's.

    The manual's tables are made from the fields, under the comments between them.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # The road
    scenario: str = Field("merge", description="a shipped scenario, or a name for your own road")
    junction: Literal["zipper", "priority"] | None = Field(
        None, description="the rule that human drivers follow at a merge"
    )
    sumocfg: str | None = Field(None, description="your SUMO configuration")
    net: str | None = Field(None, description="your SUMO network")
    nodes: str | None = Field(None, description="your plain node file")
    edges: str | None = Field(None, description="your plain edge file")
    connections: str | None = Field(None, description="your plain connection file")
    turn_acceleration: float = Field(
        5.5,
        ge=0,
        le=20,
        description="lateral limit that slows turns on plain files, m/s²; 0 for none",
    )

    # Signals and ramp meters
    signals: Literal["keep", "fixed", "actuated", "off"] = Field(
        "keep", description="what becomes of the traffic signals"
    )
    signals_at: tuple[str, ...] = Field(
        (), description="junctions whose signals change; by default all"
    )
    metering: Literal["none", "alinea"] = Field("none", description="ramp metering, as a baseline")
    metering_occupancy: float | None = Field(
        None, ge=1, le=60, description="ALINEA's target, %; none takes it from the peak of flow"
    )
    metering_gain: float = Field(
        70.0, gt=0, le=1000, description="ALINEA's gain, vehicles/h for each % of occupancy"
    )
    metering_max_queue: float | None = Field(
        None, ge=10, le=5000, description="a meter opens while its ramp's queue is longer, m"
    )

    # The demand
    routes: tuple[str, ...] = Field((), description="your SUMO route files")
    streams: tuple[Stream, ...] = Field((), description="arrivals, by lane")
    circuit: str | None = Field(
        None, description="edges of a closed route, on which cars start at rest and drive laps"
    )
    circuit_vehicles: int = Field(20, ge=1, le=10_000, description="cars on the circuit")
    circuit_gap: float = Field(0.0, ge=0, description="part of the circuit that starts empty, m")
    arrivals: str | None = Field(None, description="CSV file of measured arrivals")
    entry_speed: tuple[Speed, Speed] = Field(
        (15.0, 20.0), description="[least, greatest] speed of an arrival, m/s"
    )
    departure_jitter: float = Field(
        0.0, ge=0, le=3600, description="each seed shifts each listed departure by up to this, s"
    )
    demand_scale: float = Field(1.0, gt=0, le=20, description="factor on the demand")
    duration: float | None = Field(
        None, gt=0, le=MAX_DURATION_S, description="time during which vehicles arrive, s"
    )

    # The simulation
    step: float = Field(0.1, ge=0.001, le=2, description="SUMO's step length, s")
    warmup: float = Field(0.0, ge=0, description="earlier arrivals are left out of the means, s")
    drain_limit: float = Field(
        14400.0, ge=0, le=MAX_DURATION_S, description="longest run after the last arrival, s"
    )
    stall_limit: float = Field(600.0, gt=0, description="longest time with nothing moving, s")
    backend: Literal["libsumo", "traci"] = Field(
        "libsumo", description="how SUMO is run; the GUI needs traci"
    )
    gui: bool = Field(False, description="show the run in sumo-gui")
    gui_speed: float = Field(2.0, ge=0.01, description="greatest speed-up over real time")
    fcd: bool = Field(False, description="write SUMO's trajectory file")
    fcd_format: Literal["xml", "csv"] = Field("xml", description="form of the trajectory file")
    log: bool = Field(False, description="keep each CAV's control and constraints at every step")

    # Who drives
    driver: str = Field("w99", description="human driver: a shipped name or a vType file")
    driver_headway: float | None = Field(
        None,
        ge=MIN_DRIVER_HEADWAY_S,
        le=10,
        description="hold humans to this front-to-front headway, s",
    )
    controller: Code = Field(
        "ocbf",
        description=f"{', '.join(CONTROLLERS)} or MODULE:NAME",
    )
    params: dict[str, bool | int | float | str] = Field(
        {}, description="keyword arguments for your own code; set one as params.NAME"
    )
    coordinator: Code | None = Field(None, description="MODULE:NAME of a zone's coordinator")
    order: Code | None = Field(None, description="MODULE:NAME of a passing-order rule")
    lane_choice: Code | None = Field(None, description="MODULE:NAME of an exit-lane rule")
    penetration: float = Field(1.0, ge=0, le=1, description="share of vehicles that are CAVs")
    automated: Literal["zones", "everywhere"] | None = Field(
        None,
        description="where a CAV is automated; by default zones on your own files, else everywhere",
    )
    cav_types: tuple[str, ...] = Field((), description="only these vTypes can be CAVs")
    seed: int = Field(0, ge=-(2**31), lt=2**31, description="seed of everything random")

    # The zones
    zones: tuple[str, ...] = Field((), description="junctions to control; none means all")
    zone_length: float = Field(400.0, ge=20, le=5000, description="longest approach, m")
    bottleneck: str | None = Field(
        None,
        description="a junction of the zone whose capacity is reported; by default the most queued",
    )
    labels: dict[str, str] = Field({}, description="names for lanes, by lane id")
    points: dict[str, tuple[float, float]] = Field({}, description="names for points: x, y in m")

    # The objective
    alpha: float = Field(0.25, ge=0, lt=1, description="weight of time against energy")
    normalisation: Literal["table", "text"] = Field(
        "table", description="scale time by u_max² (Table I) or max(u_max², u_min²) (the text)"
    )

    # Limits
    headway: float = Field(1.8, ge=0, le=10, description="time headway φ, front to front, s")
    platoon_headway: float | None = Field(
        None, ge=0, le=10, description="φ behind a CAV that it hears, s; by default the headway"
    )
    standstill_gap: float = Field(
        0.0, ge=0, le=50, description="distance δ added to the headway, m"
    )
    clearance: float = Field(1.0, ge=0.2, le=20, description="least room between bodies, m")
    v_min: float = Field(0.0, ge=0, description="least speed that the QP asks for, m/s")
    v_max: float = Field(30.0, ge=0.01, le=100, description="greatest speed, m/s")
    u_min: float = Field(
        -5.886,
        ge=-15,
        le=-0.5,
        description="hardest braking that a controller may ask for; the guard can exceed it, m/s²",
    )
    u_max: float = Field(3.924, ge=0.1, le=15, description="greatest acceleration, m/s²")

    # Real vehicles
    lag: float = Field(0.0, ge=0, le=2, description="time constant of the powertrain, s")
    jerk_limit: float | None = Field(
        None, ge=0.5, le=100, description="greatest jerk except in an emergency, m/s³"
    )
    resistance: bool = Field(False, description="add rolling and air resistance")
    plant_error: float = Field(
        0.0,
        ge=0,
        le=0.4,
        description="bound on an acceleration error unknown to the controller, m/s²",
    )

    # The QP and the guard
    solver: Literal["exact", "ecos", "clarabel"] = Field("exact", description="QP solver")
    class_k: Literal["auto", "cubic", "linear", "gentle"] = Field(
        "auto", description="barriers' form; auto is cubic, gentle among humans, linear for slot"
    )
    class_k_gain: float = Field(1.0, gt=0, le=100, description="factor of the class-K function")
    clf_rate: float = Field(
        10.0, gt=0, description="rate ε at which the reference speed is regained, 1/s"
    )
    slack_weight: float = Field(1.0, gt=0, le=1e30, description="weight of the CLF's slack")
    guard: bool = Field(True, description="let the guard overrule unsafe commands")

    # The paper's noise
    noise: bool = Field(False, description="disturb the CAVs' motion")
    position_noise: float = Field(
        2.0, ge=0, le=5, description="bound of w1, added to the speed, m/s"
    )
    speed_noise: float = Field(
        0.05, ge=0, le=0.4, description="bound of w2, added to the control, m/s²"
    )

    # The slot scheduler
    slot_lane_choice: bool = Field(
        True, description="choose the exit lane by total delay, and not the shortest queue"
    )
    slot_reordering: bool = Field(
        True, description="let the vehicle that can be there sooner go first"
    )
    slot_revision: bool = Field(True, description="repeat the choice of lanes each second")
    slot_pacing: bool = Field(
        True, description="among humans, pace the flow to a bottleneck, and absorb waves"
    )
    slot_platoons: bool = Field(
        True, description="among humans, let queues take turns in platoons behind CAVs"
    )
    slot_max_passes: int = Field(
        3, ge=0, le=20, description="later arrivals that may go before a vehicle"
    )

    # The link
    delay: float = Field(0.0, ge=0, le=10, description="age of a message when it arrives, s")
    loss: float = Field(0.0, ge=0, lt=1, description="share of messages lost")
    loss_burst: float = Field(0.0, ge=0, le=60, description="mean length of a run of losses, s")
    blackouts: tuple[tuple[float, float], ...] = Field(
        (), description="[start, length] of each time when no message arrives, s"
    )
    sensor_gap_error: float = Field(0.0, ge=0, le=5, description="bound on a gap's error, m")
    sensor_speed_error: float = Field(0.0, ge=0, le=5, description="bound on a speed's error, m/s")
    trigger: Literal["time", "event"] = Field(
        "time", description="solve and send at every step, or on events"
    )
    trigger_position: float = Field(0.5, gt=0, description="position error that is an event, m")
    trigger_speed: float = Field(0.04, gt=0, description="speed error that is an event, m/s")
    trigger_timeout: float = Field(0.3, gt=0, le=5, description="longest time between events, s")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for key, value in self:
            if isinstance(value, float) and 0 < abs(value) < SMALLEST:
                raise ValueError(
                    f"{key} = {value:g} is too small to compute with: the least is {SMALLEST:g}"
                )
        if self.v_min >= self.v_max:
            raise ValueError(f"v_min ({self.v_min:g}) must be below v_max ({self.v_max:g})")
        if self.duration is not None and self.warmup >= self.duration:
            raise ValueError(
                f"warmup ({self.warmup:g} s) must be shorter than duration ({self.duration:g} s)"
            )
        if self.platoon_headway is not None and self.platoon_headway > self.headway:
            raise ValueError(
                f"platoon_headway ({self.platoon_headway:g} s) must not be longer than "
                f"headway ({self.headway:g} s)"
            )
        if any(start < 0 or length <= 0 for start, length in self.blackouts):
            raise ValueError("each of blackouts must be [start, length], with a length above 0")
        return self

    @property
    def own_traffic(self) -> bool:
        """Whether the user's route files supply the vehicles and their drivers."""
        return bool(self.sumocfg or self.routes)

    @property
    def is_controlled(self) -> bool:
        """Whether the plugin commands the CAVs. Under the baselines, SUMO's drivers have them."""
        return self.controller not in UNCONTROLLED

    @property
    def keeps_headways(self) -> bool:
        """Whether the CAVs follow at their own headways, and not at their drivers' gaps."""
        return self.is_controlled or self.controller == "uncoordinated"

    @property
    def own_code(self) -> dict[str, str]:
        """The settings that name a user's code, with its names."""
        named = {key: getattr(self, key) for key in CODE_KEYS}
        return {key: str(name) for key, name in named.items() if name not in (None, *BUILT_IN)}

    @property
    def is_everywhere(self) -> bool:
        """Whether a CAV is one outside the zones too."""
        return self.automated == "everywhere" if self.automated else not self.own_files

    @property
    def has_perfect_link(self) -> bool:
        return not (self.delay or self.loss or self.blackouts)

    @property
    def has_instant_messages(self) -> bool:
        """Whether each CAV hears the others at every step, and at once."""
        return self.has_perfect_link and self.trigger == "time"

    @property
    def least_headway(self) -> float:
        return self.headway if self.platoon_headway is None else self.platoon_headway

    @property
    def has_real_vehicles(self) -> bool:
        return bool(self.lag or self.jerk_limit or self.resistance or self.plant_error)

    @property
    def speed_error(self) -> float:
        """The bound on all that can add to a CAV's acceleration unasked, m/s²."""
        return (self.speed_noise if self.noise else 0.0) + self.plant_error

    @property
    def is_mixed(self) -> bool:
        """Whether some of the cars are left to human drivers."""
        if self.penetration < 1 or self.cav_types:
            return True
        return any(stream.humans_only for stream in self.streams)

    @property
    def own_road(self) -> bool:
        """Whether the user's files give the road, in place of a shipped scenario's."""
        return bool(self.sumocfg or self.net or self.nodes)

    @property
    def own_files(self) -> bool:
        """Then zones cover only part of the traffic, and whole trips say who is quicker."""
        return self.own_road or self.own_traffic

    @property
    def time_cost(self) -> float:
        """What a second of travel adds to the objective."""
        scale = self.u_max if self.normalisation == "table" else max(self.u_max, -self.u_min)
        return self.alpha * scale**2 / 2

    @property
    def time_weight(self) -> float:
        """The paper's β: the weight of time when energy has weight one."""
        return self.time_cost / (1 - self.alpha)

    def objective(self, time_s: float, energy: float) -> float:
        """Table I's objective."""
        return self.time_cost * time_s + (1 - self.alpha) * energy
