"""A study's rows as the lines of a figure."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isclose

from ocbf_traci.report.charts import Panel, Series
from ocbf_traci.report.study.axes import Row, axes_of, heading, is_baseline, is_number, value_text
from ocbf_traci.report.study.data import Study
from ocbf_traci.report.tables import Estimate

Reading = Callable[[Row], Estimate | None]

BARS = "Bars are 95% intervals over seeds, cut at the axes, and ! marks a flagged mean."


def lines(study: Study, rows: Sequence[Row], axis: str, x: Reading, y: Reading) -> list[Series]:
    """A line for each label, through its rows in the order of an axis."""

    def place(row: Row) -> tuple[int, float]:
        names = study.values[axis]
        along = row[axis] if all(map(is_number, names)) else names.index(row[axis])
        return study.styles[row["label"]], along

    points = defaultdict(list)
    for row in sorted(rows, key=place):
        if (across := x(row)) and (up := y(row)):
            note = f"α = {row[axis]:g}" if axis == "alpha" and "alpha" in study.swept else ""
            points[row["label"], is_baseline(row)].append((across, up, note, bool(row["flag"])))
    series = []
    for (label, baseline), own in points.items():
        xs, ys, notes, flags = zip(*own, strict=True)
        if all(isclose(each.value, way[0].value, rel_tol=0.04) for way in (xs, ys) for each in way):
            notes = ("",) * len(notes)  # α does not move this driver
        series.append(
            Series(
                label,
                [each.value for each in xs],
                [each.value for each in ys],
                study.styles[label],
                "line",
                dashed=baseline,
                x_error=[each.half_width or 0 for each in xs],
                y_error=[each.half_width or 0 for each in ys],
                notes=["!" * flag + note for note, flag in zip(notes, flags, strict=True)],
            )
        )
    return series


def only_flags(series: Series) -> Series:
    return replace(series, notes=["!" * note.count("!") for note in series.notes])


def against(study: Study, rows: Sequence[Row], axis: str, y_label: str, y: Reading) -> Panel:
    """A measure against a setting. A row that the setting does not concern is a level line."""
    values = study.values[axis]
    numbers = all(map(is_number, values))
    factor = 100 if axis == "penetration" else 1

    def place(row: Row) -> Estimate:
        return Estimate(factor * row[axis] if numbers else values.index(row[axis]))

    moving = [row for row in rows if axes_of(row, [axis])]
    series = [only_flags(each) for each in lines(study, moving, axis, place, y)]
    for row in rows if series else ():
        if not axes_of(row, [axis]) and (level := y(row)):
            series.append(
                Series(row["label"], [], [level.value], study.styles[row["label"]], "level")
            )
    x_label = heading(axis) + (" (%)" if axis == "penetration" else "")
    return Panel(x_label, y_label, series, x_names=[] if numbers else list(map(value_text, values)))
