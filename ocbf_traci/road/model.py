"""The road as plain data. Distances are in metres and speeds in m/s."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf

XY = tuple[float, float]
LANE_WIDTH_M = 3.2  # SUMO's default


@dataclass(eq=False, slots=True)
class Lane:
    """One of SUMO's lanes: of an edge, or internal to a junction."""

    id: str
    number: int
    edge: str
    index: int
    length: float
    speed: float
    width: float
    shape: tuple[XY, ...] = field(repr=False)
    internal: bool
    classes: frozenset[str] = field(repr=False)
    # The vehicle classes that may leave the lane to that side; None allows all.
    change_left: frozenset[str] | None = None
    change_right: frozenset[str] | None = None
    links: list[Link] = field(default_factory=list, repr=False)
    feeders: list[Link] = field(default_factory=list, repr=False)
    link: Link | None = field(default=None, repr=False)  # the one an internal lane is part of
    class_speeds: dict[str, float] | None = None  # lower limits, for some vehicle classes
    stop_offset: float = 0.0  # how far before its end a vehicle waits
    has_opposite: bool = False  # vehicles may overtake on the oncoming lane beside it
    is_shared: bool = False  # its edge is used in both directions
    # The rear and front of each thing that stands in it now, and is worth a lane change.
    blocked: tuple[tuple[float, float], ...] = ()

    def speed_for(self, vehicle_class: str) -> float:
        if self.class_speeds is None:
            return self.speed
        return min(self.speed, self.class_speeds.get(vehicle_class, self.speed))

    @property
    def onward(self) -> list[Lane]:
        """The lanes that it leads straight to, internal ones included."""
        if self.link:
            lanes = (*self.link.via, self.link.target)
            return [lanes[lanes.index(self) + 1]]
        return [(*link.via, link.target)[0] for link in self.links]

    def may_change_to(self, neighbour: Lane, vehicle_class: str) -> bool:
        allowed = self.change_left if neighbour.index > self.index else self.change_right
        return vehicle_class in neighbour.classes and (allowed is None or vehicle_class in allowed)


@dataclass(eq=False, slots=True)
class Point:
    """A place where paths merge or cross: one of the paper's merging points."""

    name: str
    kind: str
    xy: XY


@dataclass(eq=False, slots=True)
class Conflict:
    """Where a link meets another. Each distance is from that link's own stop line."""

    other: Link
    point: Point
    merges: bool
    at: float
    enter: float  # a front bumper short of this cannot touch a vehicle on the other link
    leave: float  # nor can a rear bumper past this
    other_at: float
    other_enter: float
    other_leave: float


@dataclass(eq=False, slots=True)
class Link:
    """One way through a junction, from a lane's stop line to the start of another lane."""

    source: Lane
    target: Lane
    via: tuple[Lane, ...]
    junction: str
    state: str  # SUMO's right of way: M has it, m gives way, Z is a zipper
    visibility: float  # how far before the line SUMO's drivers react to a zipper
    turn: str  # straight, left, right or back
    classes: frozenset[str] = field(repr=False)
    foes: list[Link] = field(default_factory=list, repr=False)
    yields_to: set[Link] = field(default_factory=set, repr=False)  # by SUMO's right of way
    conflicts: list[Conflict] = field(default_factory=list, repr=False)
    crosses: bool = False  # one of those is no merge
    signal: tuple[str, int] | None = None  # the one that rules it, and its number there
    is_driven_at_its_signal: bool = False  # by the plugin, as part of a zone
    # Of those that it yields to, the ones that have green with it. It waits for them at red too.
    yields_inside: set[Link] = field(default_factory=set, repr=False)
    light: str = ""  # what that shows now, as SUMO's letter; empty if it is not known
    amber_s: float = inf  # the shortest warning that its signal gives of red
    length: float = field(init=False)
    turns_round: bool = field(init=False)

    def __post_init__(self) -> None:
        self.turns_round = self.turn == "back"
        self.length = sum((lane.length for lane in self.via), 0.0)

    @property
    def is_green(self) -> bool:
        """Whether its signal gives it the right of way."""
        return self.light == "G"

    @property
    def is_closed(self) -> bool:
        """Whether its signal stops all who can stop: at red, amber or both."""
        return self.light in ("r", "y", "Y", "u")


@dataclass(eq=False, slots=True)
class Edge:
    """A road in one direction between two junctions, with its lanes in SUMO's order."""

    id: str
    start: str
    end: str
    lanes: list[Lane]
    type: str = ""
    name: str = ""  # of its street
    twin: str = ""  # the edge that runs the other way on the same lanes

    @property
    def length(self) -> float:
        return self.lanes[0].length

    @property
    def links(self) -> list[Link]:
        return [link for lane in self.lanes for link in lane.links]

    @property
    def feeders(self) -> list[Link]:
        return [link for lane in self.lanes for link in lane.feeders]


@dataclass(eq=False, slots=True)
class Junction:
    """A node of the network, with the edges that lead into it."""

    id: str
    signalised: bool
    guards_rails: bool = False  # its signal is a railway's
    is_driven_at_its_signal: bool = False
    has_footways: bool = False
    ends_shared_lane: bool = False  # of a road that is used in both directions
    incoming: list[Edge] = field(default_factory=list)

    @property
    def links(self) -> list[Link]:
        return [link for edge in self.incoming for link in edge.links]

    @property
    def has_conflicts(self) -> bool:
        return any(link.foes for link in self.links)

    @property
    def left_to_sumo(self) -> bool:
        """The plugin drives no CAV through pedestrian crossings, a shared lane's end, or a signal
        that it has not been told to drive at."""
        is_lit = self.signalised and not self.is_driven_at_its_signal
        return is_lit or self.has_footways or self.ends_shared_lane


@dataclass(eq=False, slots=True)
class Network:
    """A whole road network. Lanes, edges and junctions are listed by SUMO's ids."""

    lanes: dict[str, Lane]
    edges: dict[str, Edge]  # not the internal ones
    junctions: dict[str, Junction]
    roundabouts: list[list[str]]

    @property
    def signalised(self) -> list[str]:
        return sorted(name for name, junction in self.junctions.items() if junction.signalised)

    def drive_at_signals(self) -> None:
        """Let junctions with traffic lights be zones, if ways meet there."""
        for junction in self.junctions.values():
            is_barred = junction.guards_rails or junction.has_footways or junction.ends_shared_lane
            if junction.signalised and junction.has_conflicts and not is_barred:
                junction.is_driven_at_its_signal = True
                for link in junction.links:
                    link.is_driven_at_its_signal = True
