"""A study's rows as the lines of a figure."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isclose

from ocbf_traci.comparison.axes import Row, axes_of, heading, is_baseline, is_number, value_text
from ocbf_traci.comparison.estimate import Estimate
from ocbf_traci.comparison.study import Study
from ocbf_traci.own_code import CODE_KEYS
from ocbf_traci.report.charts import Panel, Series

Reading = Callable[[Row], Estimate | None]

BARS = "Bars are 95% intervals over seeds. ! marks a flagged mean, and 1/4 one of only some seeds."


def reading(study: Study, key: str) -> Reading:
    factor = study.measure(key).factor
    return lambda row: (found := study.mean(row, key)) and found.scaled(factor)


def lines(
    study: Study, rows: Sequence[Row], axis: str, x: Reading, y: Reading, named: bool = False
) -> list[Series]:
    """A line for each driver, through its rows in the order of an axis. `named` writes α there."""
    values, points = study.values[axis], defaultdict(list)
    place = (lambda value: value) if all(map(is_number, values)) else values.index
    for row in sorted(rows, key=lambda row: place(row[axis])):
        if (across := x(row)) and (up := y(row)):
            mark = "!" * bool(row["flag"]) + (" {}/{}".format(*up.seeds) if up.seeds else "")
            who = row["label"] if axis in CODE_KEYS else study.who(row)
            points[who, is_baseline(row)].append((across, up, mark, f"α = {row['alpha']:g}"))
    series = []
    for (who, baseline), own in sorted(points.items(), key=lambda each: study.styles[each[0][0]]):
        xs, ys, marks, alphas = zip(*own, strict=True)
        moves = not all(
            isclose(e.value, way[0].value, rel_tol=0.04) for way in (xs, ys) for e in way
        )
        notes = [
            mark + alpha * (named and moves) for mark, alpha in zip(marks, alphas, strict=True)
        ]
        line = Series(who, [x.value for x in xs], [y.value for y in ys], study.styles[who], "line")
        x_error, y_error = ([each.half_width or 0 for each in way] for way in (xs, ys))
        series.append(replace(line, dashed=baseline, x_error=x_error, y_error=y_error, notes=notes))
    return series


def against(
    study: Study, rows: Sequence[Row], axis: str, key: str, y: Reading | None = None
) -> Panel:
    """A measure against a setting. A row that the setting does not concern is a level line."""
    values, y = study.values[axis], y or reading(study, key)
    numbers = all(map(is_number, values))
    factor = 100 if axis == "penetration" else 1

    def place(row: Row) -> Estimate:
        return Estimate(factor * row[axis] if numbers else values.index(row[axis]))

    series = lines(study, [row for row in rows if axes_of(row, [axis])], axis, place, y)
    for row in rows if series else ():
        if not axes_of(row, [axis]) and (level := y(row)):
            who = study.who(row)
            series.append(Series(who, [], [level.value], study.styles[who], "level"))
    x_label = heading(axis) + (" (%)" if axis == "penetration" else "")
    names = [] if numbers else list(map(value_text, values))
    return Panel(x_label, study.measure(key).heading, series, x_names=names)


def headway_keys(study: Study) -> tuple[str, ...]:
    """The measures to draw, the share of vehicles first. Older studies have only violations."""
    if any(row["headway_inside_share"] is not None for row in study.rows):
        return "headway_inside_share", "headway_inside_time_share", "least_margin_m"
    return "headway_violation_share", "min_headway_margin_m"
