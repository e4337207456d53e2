"""The part of a study's conclusion that is about whole trips."""

from ocbf_traci.report.study.data import TRIP, Row, Study, estimate, is_human
from ocbf_traci.report.wording import listed, percent, relative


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
    return [lead, *filter(None, (_against_humans(study, row) for row in rows if not is_human(row)))]


def _against_humans(study: Study, row: Row) -> str | None:
    human, difference = study.reference_of(row), estimate(row, f"{TRIP}_diff")
    if human is None or difference is None:
        return None
    if not difference.value and not difference.half_width:
        return f"Under {row['label']} a trip takes just as long as under {human['label']}."
    gap = f"{abs(difference.value):.1f}"
    verdict, doubt = "", ", on one seed only"
    if difference.half_width is not None:
        gap += f" ± {difference.half_width:.1f}"
        doubt = ", which these seeds cannot tell from chance"
        if abs(difference.value) > difference.half_width:
            verdict = "Humans win: " if difference.value > 0 else f"{row['label']} wins: "
            doubt = ""
    text = (
        f"{verdict}{'under' if verdict else 'Under'} {row['label']} a trip takes {gap} s "
        f"{'more' if difference.value > 0 else 'less'} than under {human['label']} "
        f"({relative(row[TRIP], human[TRIP])} it){doubt}."
    )
    if human["trip_fuel_ml"]:
        text += f" It burns {row['trip_fuel_ml']:.1f} ml, against {human['trip_fuel_ml']:.1f} ml."
    if difference.value > 0 and (share := human["headway_violation_share"]):
        text += f" Of those humans, {percent(share)} broke the headway."
    if row["flag"] or human["flag"]:
        text += " These means are flagged, see above."
    return text
