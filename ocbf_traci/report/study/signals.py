"""From which share of CAVs a junction does better without its signal."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from ocbf_traci.comparison.axes import Row, is_baseline, is_partial, phrase
from ocbf_traci.comparison.study import Study
from ocbf_traci.report.charts import Chart, Panel, Series
from ocbf_traci.report.study.lines import BARS, against
from ocbf_traci.report.study.verdicts import caveat, effect
from ocbf_traci.results.measures import MEASURES, TRIP


def without_signals(study: Study) -> dict[str, list[Row]]:
    """Each driver's rows with the signals off that have a signal to compare with, by share."""
    rows = defaultdict(list)
    for row in sorted(study.slice("signals", "penetration"), key=lambda row: row["penetration"]):
        if row.get("no_signal_diff") is not None:
            rows[study.who(row)].append(row)
    return dict(rows)


def _first_that_pays(study: Study, rows: list[Row]) -> Row | None:
    """The lowest share at and above which trips are clearly quicker without the signal."""

    def pays(row: Row) -> bool:
        change = study.mean(row, "no_signal_diff")
        # Trips that never ended are not in a mean, so a deadlock would look like a gain.
        whole = not (is_partial(row) or row["teleports"])
        return whole and change is not None and change.value < 0 and change.is_clear

    return next(reversed(list(takewhile(pays, reversed(rows)))), None)


def signal_findings(study: Study) -> Iterator[str]:
    found = without_signals(study)
    controlled = {name: rows for name, rows in found.items() if not is_baseline(rows[0])}
    for name, rows in (controlled or found).items():
        first = _first_that_pays(study, rows)
        text = f"Signals: under {name}, doing without the signal "
        if first is None:
            text += f"does not clearly pay{f' even at {_share(rows[-1])}' if rows[1:] else ''}."
        else:
            text += ("pays at {}." if first is rows[-1] else "pays from {} on.").format(
                _share(first)
            )
        place = rows.index(first or rows[-1])
        for row in (
            row for i, row in enumerate(rows) if i in (place - bool(first), place, len(rows) - 1)
        ):
            signal = study.against(row, "no_signal")
            assert signal is not None
            subject = f"At {_share(row)}, against {phrase('signals', signal['signals'])}, it"
            text += f" {effect(study, subject, row, signal, [study.ranked_by])}{caveat(study, row)}"
        yield text


def _share(row: Row) -> str:
    return phrase("penetration", row["penetration"])


def signals_chart(study: Study) -> Chart:
    """For each driver, a line for each choice of signals, against the share of CAVs."""
    panels = []
    for name, unsignalled in without_signals(study).items():
        series: list[Series] = []
        for style, choice in enumerate(sorted(study.values["signals"], key=lambda v: v != "off")):
            rows = [r for r in study.slice("penetration", signals=choice) if study.who(r) == name]
            words = phrase("signals", choice).capitalize()
            drawn = against(study, rows, "penetration", TRIP).series
            series += [replace(each, label=words, style=style, dashed=style > 0) for each in drawn]
        share = (_first_that_pays(study, unsignalled) or {}).get("penetration")
        mark = None if share is None else (100 * share, f"Pays from {share:.0%}")
        heading = MEASURES[TRIP].heading
        panels.append(Panel("Share of CAVs (%)", heading, series, name, log_y=True, x_mark=mark))
    caption = (
        f"At {study.case('signals', 'penetration')}. From the vertical line on, if there is one, "
        f"trips are clearly quicker without a signal than under the best one. {BARS}"
    )
    return Chart("signals", "With and without signals", caption, panels, shares_y=True)
