"""From which share of CAVs a junction does better without its signal."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile

from ocbf_traci.report.study.axes import Row, is_baseline, is_partial, phrase
from ocbf_traci.report.study.data import Study, estimate
from ocbf_traci.report.study.gains import amount, effect, is_clear


def without_signals(study: Study) -> dict[str, list[Row]]:
    """Each label's rows with the signals off that have a signal to compare with, by share."""
    rows = defaultdict(list)
    for row in sorted(study.slice("signals", "penetration"), key=lambda row: row["penetration"]):
        if row.get("no_signal_diff") is not None:
            rows[row["label"]].append(row)
    controlled = {label: own for label, own in rows.items() if not is_baseline(own[0])}
    return controlled or dict(rows)


def first_that_pays(rows: list[Row]) -> Row | None:
    """The lowest share at and above which trips are clearly quicker without the signal."""

    def pays(row: Row) -> bool:
        difference = estimate(row, "no_signal_diff")
        # Trips that never ended are not in a mean, so a deadlock would look like a gain.
        whole = not (is_partial(row) or row["teleports"])
        return whole and difference is not None and difference.value < 0 and is_clear(difference)

    paying = list(takewhile(pays, reversed(rows)))
    return paying[-1] if paying else None


def signal_findings(study: Study) -> Iterator[str]:
    for label, rows in without_signals(study).items():
        first = first_that_pays(rows)
        if first is None:
            text = f"Under {label}, doing without the signal does not clearly pay"
            text += f" even at {_share(rows[-1])}" if len(rows) > 1 else ""
            text += f": it {_against_signal(study, rows[-1])}."
        else:
            where = f"from {_share(first)} on" if first is not rows[-1] else f"at {_share(first)}"
            text = f"Under {label}, doing without the signal pays {where}"
            text += f": there it {_against_signal(study, first)}."
            if place := rows.index(first):
                below = rows[place - 1]
                text += f" At {_share(below)} it {_against_signal(study, below)}."
            if first is not rows[-1] and (top := estimate(rows[-1], "no_signal_diff")):
                text += f" At {_share(rows[-1])} it saves {amount(study, top)}."
        doubt = " This rests on one seed." if rows[-1]["no_signal_diff_ci95"] is None else ""
        yield (
            f"{text} That is against the best signal at the same share, in whole trips, with the "
            f"wait to enter.{doubt}"
        )


def _share(row: Row) -> str:
    return phrase("penetration", row["penetration"])


def _against_signal(study: Study, row: Row) -> str:
    difference, signal = estimate(row, "no_signal_diff"), study.against(row, "no_signal")
    assert difference and signal
    flag = f", but is flagged ({row['flag']})" if row["flag"] else ""
    return f"{effect(study, difference)} against {phrase('signals', signal['signals'])}{flag}"
