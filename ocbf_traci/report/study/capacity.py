"""Capacity against the share of CAVs, beside what the headway allows and what is published."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from ocbf_traci.report.charts import Chart, Panel, Series
from ocbf_traci.report.study.axes import Row, axes_of, is_human, is_number, is_steady, phrase
from ocbf_traci.report.study.data import Study
from ocbf_traci.report.study.lines import BARS, against
from ocbf_traci.report.study.measures import MEASURES

CAPACITY = MEASURES["discharge_per_lane_vph"]
# Highway Capacity Manual, 7th edition: a basic motorway of 2,400 vehicles/h a lane, by % CAVs.
HCM_FACTORS = {0: 1.0, 20: 1.02, 40: 1.07, 60: 1.13, 80: 1.22, 100: 1.33}
_HEADWAYS = ("headway", "platoon_headway")
_BLACK = 6  # in the palette


def _curves(study: Study) -> dict[str, list[Row]]:
    """For each controller and headway, the rows in which a queue stood in every run."""
    if "penetration" not in study.swept or "signals" in study.swept:
        return {}
    swept = [key for key in _HEADWAYS if key in study.swept]
    curves = defaultdict(list)
    for row in sorted(study.slice("penetration", *swept), key=lambda row: row["penetration"]):
        # SUMO's driver keeps its own gaps, so one curve is enough for steady.
        spare = is_human(row) or (is_steady(row) and not study.at_base(row, "penetration"))
        queues = len(study.by_seed(row, CAPACITY.key))  # a chance queue says nothing of capacity
        if row.get(CAPACITY.key) and queues == row["seeds"] and not spare:
            facts = [phrase(key, row[key]) for key in axes_of(row, swept) if not is_steady(row)]
            curves[", ".join([row["label"], *facts])].append(row)
    ordered = sorted(
        curves.items(),
        key=lambda each: (study.styles[each[1][0]["label"]], -_among_cavs_s(study, each[1][0])),
    )
    return {name: rows for name, rows in ordered if len(rows) > 1}


def _among_cavs_s(study: Study, row: Row) -> float:
    """The headway that sets the flow when every vehicle is a CAV."""
    platoon_s = study.setting("platoon_headway", row)
    return float(platoon_s if is_number(platoon_s) else study.setting("headway", row))


def capacity_chart(study: Study) -> Iterator[Chart]:
    flows, factors, limits = [], [], dict[float, Series]()
    for place, (name, rows) in enumerate(_curves(study).items()):
        style = place + (place >= _BLACK)
        [line] = against(study, rows, "penetration", "", CAPACITY.of).series
        flows.append(line := replace(line, label=name, style=style))
        if rows[0]["penetration"] == 0:
            y, y_error = ([value / line.y[0] for value in each] for each in (line.y, line.y_error))
            factors.append(replace(line, y=y, y_error=y_error))
        if not is_steady(rows[0]) and (headway_s := _among_cavs_s(study, rows[0])):
            level = Series(f"3600 / {headway_s:g} s", [], [3600 / headway_s], style, "level")
            limits.setdefault(headway_s, level)
    if not flows:
        return
    published = list(HCM_FACTORS), list(HCM_FACTORS.values())
    factors.append(Series("Highway Capacity Manual", *published, _BLACK, dashed=True))
    panels = [
        Panel("Share of CAVs (%)", "Capacity (vehicles/h a lane)", [*flows, *limits.values()]),
        Panel("Share of CAVs (%)", "Capacity, over that with no CAVs", factors),
    ]
    caption = (
        f"At {study.case('penetration', *_HEADWAYS)}. Capacity is the flow out of a standing "
        "queue, so a point is missing where a run had none. Dotted lines are what the "
        "headway between CAVs allows. The Highway Capacity Manual's factors (7th edition) are for "
        f"a basic motorway of 2,400 vehicles/h a lane. {BARS}"
    )
    yield Chart("capacity", "Capacity against the share of CAVs", caption, panels)


def capacity_findings(study: Study) -> Iterator[str]:
    for name, rows in _curves(study).items():
        (low, low_vph), (top, top_vph) = ((row, row[CAPACITY.key]) for row in (rows[0], rows[-1]))
        text = (
            f"Under {name}, a lane carries {top_vph:,.0f} vehicles/h at "
            f"{phrase('penetration', top['penetration'])}, {top_vph / low_vph:.2f} times the "
            f"{low_vph:,.0f} at {low['penetration']:.0%}"
        )
        headway_s = _among_cavs_s(study, top)
        if top["penetration"] == 1 and headway_s and not is_steady(top):
            text += f" and {top_vph * headway_s / 3600:.0%} of what {headway_s:g} s allows"
        least = min(rows, key=lambda row: row[CAPACITY.key])
        if least is not low and least is not top:
            text += f". It carries least at {least['penetration']:.0%}: {least[CAPACITY.key]:,.0f}"
        yield f"{text}."
