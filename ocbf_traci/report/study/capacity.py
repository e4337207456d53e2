"""Capacity against the share of CAVs, beside what the headway allows and what is published."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ocbf_traci.comparison.axes import (
    CONTROLLED,
    STEADY,
    Row,
    axes_of,
    is_human,
    is_number,
    level_of,
    phrase,
)
from ocbf_traci.comparison.study import Study
from ocbf_traci.report.charts import Chart, Panel, Series
from ocbf_traci.report.study.gains import split_findings
from ocbf_traci.report.study.lines import BARS, against
from ocbf_traci.report.study.verdicts import amount, doubt
from ocbf_traci.results.measures import CAPACITY, MEASURES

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
        is_steady = level_of(row, by_name=True) == STEADY
        spare = is_human(row) or (is_steady and not study.at_base(row, "penetration"))
        if row[CAPACITY] and len(study.by_seed(row, CAPACITY)) == row["seeds"] and not spare:
            facts = [phrase(key, row[key]) for key in axes_of(row, swept) if not is_steady]
            curves[", ".join([study.who(row), *facts])].append(row)
    ordered = sorted(
        curves.items(),
        key=lambda each: (study.styles[study.who(each[1][0])], -_among_cavs_s(study, each[1][0])),
    )
    return {name: rows for name, rows in ordered if len(rows) > 1}


def _among_cavs_s(study: Study, row: Row) -> float:
    """The headway that sets the flow when every vehicle is a CAV. None does under steady."""
    platoon_s = study.setting("platoon_headway", row)
    own_s = float(platoon_s if is_number(platoon_s) else study.setting("headway", row))
    return 0.0 if level_of(row, by_name=True) == STEADY else own_s


def _place(row: Row) -> str:
    """An earlier release took each run's worst zone."""
    return (
        f"at {row['discharge_zone']}" if row.get("discharge_zone") else "in each run's worst zone"
    )


def capacity_chart(study: Study) -> Iterator[Chart]:
    flows, factors, limits = [], [], dict[float, Series]()
    for place, (name, rows) in enumerate(_curves(study).items()):
        style = place + (place >= _BLACK)
        [line] = against(study, rows, "penetration", CAPACITY).series
        flows.append(replace(line, label=name, style=style))
        if rows[0]["penetration"] == 0:
            ratio = partial(study.ratio, other=rows[0], key=CAPACITY)
            [line] = against(study, rows, "penetration", CAPACITY, ratio).series
            factors.append(replace(line, label=name, style=style))
        if headway_s := _among_cavs_s(study, rows[0]):
            level = Series(f"3600 / {headway_s:g} s", [], [3600 / headway_s], style, "level")
            limits.setdefault(headway_s, level)
    if not flows:
        return
    published = list(HCM_FACTORS), list(HCM_FACTORS.values())
    factors.append(Series("Highway Capacity Manual", *published, _BLACK, dashed=True))
    panels = [
        Panel("Share of CAVs (%)", MEASURES[CAPACITY].heading, [*flows, *limits.values()]),
        Panel("Share of CAVs (%)", "Capacity, over that with no CAVs", factors),
    ]
    caption = (
        f"The flow out of a standing queue {_place(rows[0])}, at "
        f"{study.case('penetration', *_HEADWAYS)}. A point is missing where a run had no queue "
        "there. Dotted lines are what the headway between CAVs allows. The Highway Capacity "
        f"Manual's factors (7th edition) are for a motorway of 2,400 vehicles/h a lane. {BARS}"
    )
    yield Chart("capacity", "Capacity against the share of CAVs", caption, panels)


def capacity_findings(study: Study) -> Iterator[str]:
    curves = _curves(study)
    tops = {name: rows[-1] for name, rows in curves.items() if level_of(rows[-1]) == CONTROLLED}
    for name, top in (tops or {name: rows[-1] for name, rows in curves.items()}).items():
        low = curves[name][0]
        flow, ratio = study.mean(top, CAPACITY), study.ratio(top, low, CAPACITY)
        assert flow and ratio
        text = (
            f"Capacity: under {name} it is {amount(CAPACITY, flow)} {_place(top)}, with "
            f"{phrase('penetration', top['penetration'])}. That is {ratio.text(2)} times the "
            f"{low[CAPACITY]:,.0f} at {low['penetration']:.0%}"
        )
        if ratio.half_width and abs(ratio.value - 1) <= ratio.half_width:
            text += ", a change that is within its interval"
        if top["penetration"] == 1 and (headway_s := _among_cavs_s(study, top)):
            text += f", and {flow.value * headway_s / 3600:.0%} of what {headway_s:g} s allows"
        text += f"{doubt(top, ratio)}."
        least = min(curves[name], key=lambda row: row[CAPACITY])
        dip = study.difference(least, low, CAPACITY)
        if least is not top and dip and dip.is_clear:
            text += f" It is least at {least['penetration']:.0%}: {least[CAPACITY]:,.0f}."
        if (most := max(study.values["penetration"])) > top["penetration"]:
            text += f" At {most:.0%} some run had no queue there; raise the demand to measure it."
        yield text
    yield from split_findings(study, list(tops.values()), [CAPACITY])
