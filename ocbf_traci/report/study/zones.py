"""Results by zone: where control gains and loses, in words, as a table and on a map."""

from collections.abc import Iterator

from ocbf_traci.comparison.axes import Row
from ocbf_traci.comparison.study import Study
from ocbf_traci.comparison.zones import (
    NOTICEABLE_S,
    Seeds,
    ZoneChange,
    baseline_of,
    zone_changes,
    zones_of,
)
from ocbf_traci.records import HOLDS
from ocbf_traci.report.charts import Mark, ZoneMap
from ocbf_traci.report.study.gains import controlled_rows
from ocbf_traci.report.study.verdicts import amount, doubt
from ocbf_traci.report.tables import Cell, Column, Table
from ocbf_traci.report.wording import listed
from ocbf_traci.results.files import MAP_FILE, read_versioned
from ocbf_traci.results.measures import ZONE_MEASURES

_LEAST_SHARE = 0.2  # of the lost time, for a second cause to be named


def _held_by(change: ZoneChange) -> str:
    holds = [
        each for each in change.holds[:2] if each == change.holds[0] or each[1] >= _LEAST_SHARE
    ]
    return listed([f"{HOLDS[cause]} ({share:.0%})" for cause, share in holds] or [""])


def _figure(change: ZoneChange) -> str:
    return f"{amount('delay_s', change.delay, '+')} a vehicle"


def _place(change: ZoneChange) -> str:
    return f"{change.zone['name']} ({_figure(change)})"


def _comparisons(study: Study) -> Iterator[tuple[Row, str, list[ZoneChange]]]:
    for row in controlled_rows(study):
        if (baseline := baseline_of(study, row)) and (changes := zone_changes(study, row)):
            yield row, study.name(baseline, row), changes


def zone_findings(study: Study) -> Iterator[str]:
    for row, baseline, changes in _comparisons(study):
        # With one sample nothing is clear, and the reader still wants to know where to look.
        losses = [each for each in changes if each.counts and each.delay.value > 0]
        gains = [each for each in changes[::-1] if each.counts and each.delay.value < 0]
        worst, text = (losses or changes)[0], ""
        if changes[1:]:
            text += f" Of {len(changes)} zones, it lowers the delay in {len(gains)} and raises it"
            text += f" in {len(losses)}{doubt(row, worst.delay)}."
            text += f" It gains most at {_place(gains[0])}." if gains else ""
        if worst.delay.value >= NOTICEABLE_S:
            text += f" It loses{' most' * bool(changes[1:])} at {_place(worst)}"
            text += "." if losses else ", which is within its interval."
            text += f" There, CAVs lost their time {_held_by(worst)}." if worst.holds else ""
        yield text and f"By zone: {study.who(row)} against {baseline}.{text}"


def _cells(study: Study, row: Row, seeds: Seeds, change: ZoneChange | None) -> Iterator[Cell]:
    yield from (next(iter(seeds.values()))["name"], study.who(row))
    for key in (each.key for each in ZONE_MEASURES):
        yield study.over_seeds(row, {s: z[key] for s, z in seeds.items() if z[key] is not None})
    yield change.delay if change else None
    yield _held_by(change) if change and change.delay.value >= NOTICEABLE_S else None


def zones_table(study: Study) -> Table:
    changes = {(r["case"], e.zone["zone"]): e for r, _, own in _comparisons(study) for e in own}
    rows = [
        list(_cells(study, row, seeds, changes.get((row["case"], name))))
        for row in study.slice()
        for name, seeds in zones_of(study, row).items()
    ]
    weights = {each.zone["name"]: abs(each.total_s) for each in changes.values()}
    rows.sort(key=lambda cells: (-weights.get(cells[0], 0), str(cells[0])))
    columns = [Column("Zone"), Column("Driver"), *map(Column.of, ZONE_MEASURES)]
    columns += [Column("Change by control (s)", 1), Column("What held the CAVs")]
    note = f"At {study.case()}. The change is in delay and entry wait together, as on the map."
    return Table("by-zone", "By zone", columns, rows, note).without_empty_columns()


def zone_maps(study: Study) -> Iterator[ZoneMap]:
    path = study.folder / MAP_FILE
    comparisons = [each for each in _comparisons(study) if len(each[2]) > 1]
    for number, (row, baseline, changes) in enumerate(comparisons, 1):
        marks = [
            Mark((e.zone["x_m"], e.zone["y_m"]), e.zone["name"], _figure(e), e.total_s, e.counts)
            for e in changes
        ]
        caption = (
            f"The change in delay at {study.case()}, with the wait to enter. A circle's "
            "area is the time that all vehicles gain or lose there. Of twenty zones in which "
            "nothing changes, one will seem to. Delay outside the zones is not shown."
        )
        title = f"Where {study.who(row)} gains and loses time against {baseline}"
        roads = read_versioned(path)["roads"] if path.is_file() else []
        yield ZoneMap("zones" if number == 1 else f"zones-{number}", title, caption, roads, marks)
