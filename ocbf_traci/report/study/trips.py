"""The part of a study's conclusion that is about whole trips."""

from ocbf_traci.report.study.axes import TRIP, Row, is_baseline, is_human, is_steady
from ocbf_traci.report.study.data import Study, estimate
from ocbf_traci.report.study.gains import no_winner, nothing_controlled, split_of
from ocbf_traci.report.study.headways import OWN_DRIVING, headway_words
from ocbf_traci.report.wording import consumption, listed, relative


def whole_trips(study: Study) -> list[str]:
    """Paragraphs on the base case; the first names the quickest."""
    rows = [row for row in study.rows if study.at_base(row) and row[TRIP] is not None]
    if not rows:
        return []
    rows.sort(key=lambda row: row[TRIP])
    times = listed([f"{row[TRIP]:.1f} s under {row['label']}" for row in rows])
    lead = (
        f"At {study.case()}, a whole trip takes {times}. That is from the wish to depart to "
        "arrival, every queue included, for the same vehicles under each."
    )
    rows.sort(key=lambda row: not is_steady(row))
    compared = (" ".join([*_against_reference(study, row), *split_of(study, row)]) for row in rows)
    return [lead, *filter(None, compared)]


def _consumption(row: Row) -> str:
    return consumption({key: row.get(f"trip_{key}") for key in ("fuel_ml", "electricity_wh")}, 1)


def _against_reference(study: Study, row: Row) -> list[str]:
    other, difference = study.reference_of(row), estimate(row, f"{TRIP}_diff")
    if nothing_controlled(row):
        return [] if is_baseline(row) else [no_winner(row["label"])]
    if other is None or difference is None or (is_baseline(row) and is_human(other)):
        return []
    name = study.name_beside(other, row)
    if not difference.value and not difference.half_width:
        return [f"Under {row['label']} a trip takes just as long as under {name}."]
    gap = f"{abs(difference.value):.1f}"
    verdict, doubt = "", ", on one seed only"
    if difference.half_width is not None:
        gap += f" ± {difference.half_width:.1f}"
        doubt = ", which these seeds cannot tell from chance"
        if abs(difference.value) > difference.half_width:
            theirs = "Humans win: " if is_human(other) else f"{name} wins: "
            verdict = theirs if difference.value > 0 else f"{row['label']} wins: "
            doubt = ""
    text = (
        f"{verdict}{'under' if verdict else 'Under'} {row['label']} a trip takes {gap} s "
        f"{'more' if difference.value > 0 else 'less'} than under {name} "
        f"({relative(row[TRIP], other[TRIP])} it){doubt}."
    )
    if other["trip_fuel_ml"] or other.get("trip_electricity_wh"):
        text += f" It uses {_consumption(row)}, against {_consumption(other)}."
    if difference.value > 0 and is_human(other) and other[OWN_DRIVING]:
        text += f" Among those humans, {headway_words(study, other)}."
    if row["flag"] or other["flag"]:
        text += " These means are flagged, see above."
    return [text]
