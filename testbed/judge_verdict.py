"""What the judge is told of a run, and what it answers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from testbed.judge_demand import Destination


@dataclass(frozen=True)
class Rules:
    """What a run promised."""

    cavs: Collection[str]
    zone_lanes: Mapping[str, tuple[float, float]]  # the controlled stretch of each, m
    headway_s: float = 1.8
    standstill_gap_m: float = 0.0
    braking_mps2: float = 5.886
    # In a shipped scenario the product chooses when a vehicle departs, so it inherits nothing.
    own_departures: bool = False
    platoon_headway_s: float | None = None  # behind a CAV
    everywhere: bool = False  # CAVs are answerable outside the zones too
    speed_noise_mps2: float = 0.0
    lag_s: float = 0.0
    jerk_limit_mps3: float | None = None
    resistance: bool = False
    destinations: Mapping[str, Destination] = field(default_factory=dict)  # by vehicle or flow
    # The steps at which the plugin drove each CAV in a zone. At any other it had handed it over.
    commanded: Mapping[str, Collection[int]] | None = None  # None if it handed nobody over

    @property
    def reaction_s(self) -> float:
        """The time that a real vehicle loses before its brakes act in full."""
        return self.lag_s + self.braking_mps2 / (2 * (self.jerk_limit_mps3 or np.inf))


@dataclass
class Verdict:
    """Findings, each a sentence that names the vehicles and the time."""

    vehicles: int = 0
    rows: int = 0
    collisions: list[str] = field(default_factory=list)  # that SUMO reports, and a CAV answers for
    excused_collisions: list[str] = field(default_factory=list)
    cav_overlaps: list[str] = field(default_factory=list)
    human_overlaps: list[str] = field(default_factory=list)
    hit_by_humans: list[str] = field(default_factory=list)  # it had the way, and could not help it
    # Without internal links SUMO draws a body straight across the junction that it jumps over,
    # and so through vehicles beside it or waiting outside. They are listed here.
    drawn_across: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    inherited: list[str] = field(default_factory=list)
    cut_ins: list[str] = field(default_factory=list)
    emergency_braking: list[str] = field(default_factory=list)
    slight_braking: list[str] = field(default_factory=list)  # too little beyond decel for a fault
    forced_braking: list[str] = field(default_factory=list)  # by a human or a person
    jerks: list[str] = field(default_factory=list)  # over the limit, which an emergency may be
    teleports: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)
    # For a sentence: the row at which it began, and the other party's or -1. Persons' rows are
    # numbered on from the vehicles'.
    scenes: dict[str, tuple[int, int]] = field(default_factory=dict)

    def note(self, found: list[str], sentence: str, row: int, other: int = -1) -> None:
        found.append(sentence)
        self.scenes[sentence] = int(row), int(other)
