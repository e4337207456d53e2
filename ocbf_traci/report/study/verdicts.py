"""Sentences that compare rows. Each says how sure it is, and what went wrong under the winner."""

from collections.abc import Sequence

from ocbf_traci.comparison.axes import Row, has_cavs, is_baseline, is_human, is_partial
from ocbf_traci.comparison.estimate import Estimate
from ocbf_traci.comparison.study import Study
from ocbf_traci.report.wording import listed, percent
from ocbf_traci.results.measures import MEASURES, TRIP


def nothing_controlled(row: Row) -> bool:
    """Whether a row with CAVs had no work for them, as on a road without a zone."""
    if not has_cavs(row) or row["demanded"] is None:
        return False
    if is_baseline(row) or row["controlled"] is None:  # an older study has no such count
        return row["cav_objective"] is None
    return not row["controlled"]


def amount(key: str, figure: Estimate, sign: str = "") -> str:
    """A figure in its measure's unit. With no sign asked for, its size."""
    measure = MEASURES[key]
    figure = figure if sign or figure.value >= 0 else figure.scaled(-1)
    decimals = (1 if abs(figure.value) >= 0.5 else 2) if measure.decimals else 0
    return figure.text(decimals, measure.unit, sign)


def doubt(row: Row, difference: Estimate) -> str:
    if difference.half_width is None:
        return f" (one {'sample' if row['same_arrivals'] else 'seed'}, so this may be chance)"
    return " (for these arrivals only)" if row["same_arrivals"] else ""


def caveat(study: Study, row: Row) -> str:
    return f" But {study.name(row)} is flagged for {row['flag']}." if row["flag"] else ""


def effect(study: Study, subject: str, row: Row, other: Row, keys: Sequence[str]) -> str:
    """What the subject does to each measure. Empty if the two have none in common."""
    changes = {key: change for key in keys if (change := study.difference(row, other, key))}
    clauses, unclear = [], []
    for key, change in changes.items():
        name = MEASURES[key].name.replace("trip ", "trip " * (key == TRIP))
        if change.is_within_interval:
            unclear.append(f"{name} ({amount(key, change, '+')})")
        elif change.value:
            share = f" ({percent(abs(change.value / other[key]))})" if other[key] else ""
            verb = "lowers" if change.value < 0 else "raises"
            clauses.append(f"{verb} {name} by {amount(key, change)}{share}")
        else:
            clauses.append(f"leaves {name} as it is")
    clauses += [f"changes {listed(unclear)} only within the interval"] if unclear else []
    if not clauses:
        return ""
    return f"{subject} {listed(clauses)}{doubt(row, next(iter(changes.values())))}."


def winner(study: Study, rows: Sequence[Row], key: str) -> str:
    """Who has the least of a measure. A mean that leaves vehicles out ranks last."""
    rows = sorted((row for row in rows if row[key]), key=lambda row: (is_partial(row), row[key]))
    rows = [row for row in rows if not is_human(row) or row is next(filter(is_human, rows))]
    if not rows:
        return ""
    (best, *others), name = rows, MEASURES[key].name
    figures = [f"{amount(key, Estimate(row[key]))} under {study.who(row)}" for row in rows]
    text = f"{name.capitalize()}: {listed(figures)}."
    leads = [(row, lead) for row in others if (lead := study.difference(row, best, key))]
    if not leads:
        return text
    rival, lead = next((each for each in leads if not each[1].is_clear), leads[0])
    if lead.value < 0:
        text += f" No winner is named: the mean of {study.who(rival)} leaves vehicles out."
    elif lead.is_clear:
        text += " Humans win:" if is_human(best) else ""
        text += f" {study.who(best)} beats {study.who(rival)} by {amount(key, lead)}"
        text += f"{', and the others by more' if leads[1:] else ''}{doubt(best, lead)}."
    elif lead.is_within_interval:
        text += f" There is no clear winner: the lead of {study.who(best)} over {study.who(rival)}"
        text += f" ({amount(key, lead)}) is within its interval."
    else:
        text += f" No winner is named{doubt(best, lead) if lead.value else ': they are equal'}."
    return text + caveat(study, best)
