"""Where control gains and where it loses, zone by zone."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import fmean

from ocbf_traci.comparison.axes import Row
from ocbf_traci.comparison.estimate import Estimate, paired
from ocbf_traci.comparison.study import Study

NOTICEABLE_S = 0.1
Seeds = dict[int, Row]  # a zone's entry in the summary of each seed's run


@dataclass(frozen=True)
class ZoneChange:
    """How the delay in one zone differs from a baseline's, with the wait to enter the network."""

    seeds: Seeds
    delay: Estimate  # for a vehicle, s
    vehicles: float  # in a run

    @property
    def zone(self) -> Row:
        return next(iter(self.seeds.values()))

    @property
    def total_s(self) -> float:
        return self.delay.value * self.vehicles

    @property
    def counts(self) -> bool:
        return abs(self.delay.value) >= NOTICEABLE_S and not self.delay.is_within_interval

    @property
    def holds(self) -> list[tuple[str, float]]:
        """What held the CAVs up, each with its share of their lost time, the largest first."""
        held_s = sum((Counter(each["held_s"]) for each in self.seeds.values()), Counter[str]())
        return [(cause, time_s / held_s.total()) for cause, time_s in held_s.most_common()]


def zones_of(study: Study, row: Row) -> dict[str, Seeds]:
    """Those that some vehicle passed."""
    zones: dict[str, Seeds] = defaultdict(dict)
    for seed, summary in study.summaries_of(row).items():
        for zone in summary.get("zones", ()):
            if zone["vehicles"]:
                zones[zone["zone"]][seed] = zone
    return zones


def baseline_of(study: Study, row: Row) -> Row | None:
    """The fairest that the study has."""
    return study.against(row, "control") or study.reference_of(row)


def zone_changes(study: Study, row: Row) -> list[ZoneChange]:
    """The greatest loss first, and the greatest gain last."""
    baseline, changes = baseline_of(study, row), []
    theirs = zones_of(study, baseline) if baseline else {}
    for name, seeds in zones_of(study, row).items():
        own, other = (
            {seed: zone["delay_s"] + zone["entry_wait_s"] for seed, zone in each.items()}
            for each in (seeds, theirs.get(name, {}))
        )
        if delay := paired(own, other, row["seeds"], row["same_arrivals"]):
            changes.append(ZoneChange(seeds, delay, fmean(z["vehicles"] for z in seeds.values())))
    return sorted(changes, key=lambda each: -each.total_s)
