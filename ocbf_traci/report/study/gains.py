"""Sentences on how much of a difference comes from automation, and how much from control."""

from ocbf_traci.report.study.axes import TRIP, Row, has_cavs, is_baseline, is_metered, is_steady
from ocbf_traci.report.study.data import Study, estimate
from ocbf_traci.report.tables import Estimate

STEADY_NOTE = (
    "steady is automation without control: SUMO's driver at a CAV's desired speed, without "
    "dawdling. Its difference from humans is what automation alone gains, and a controller's "
    "difference from steady is what control adds."
)
_NO_STEADY = (
    "A CAV also gains by holding the speed limit and not dawdling. Add steady to the controllers "
    "to tell that from what control adds."
)


def steady_note(study: Study) -> str:
    """What `steady` is, or that it is missing from a comparison with humans."""
    controllers = {row["controller"] for row in study.rows}
    if "steady" in controllers:
        return STEADY_NOTE
    return _NO_STEADY if "human" in controllers and len(controllers) > 1 else ""


def nothing_controlled(row: Row) -> bool:
    """Whether a row with CAVs had no work for them, as on a road without a zone."""
    if not has_cavs(row) or row["demanded"] is None:
        return False
    if is_steady(row) or row.get("controlled") is None:  # an older study has no such count
        return row["cav_objective"] is None
    return not row["controlled"]


def no_winner(name: str) -> str:
    return (
        f"Nothing was controlled under {name}, so no winner is named: any difference from humans "
        "comes from the CAVs' vehicle type."
    )


def is_clear(difference: Estimate) -> bool:
    """One seed has no interval, and counts as it stands."""
    return abs(difference.value) > (difference.half_width or 0)


def amount(study: Study, difference: Estimate) -> str:
    """The size of a difference in the deciding measure, without its sign."""
    spread = "" if difference.half_width is None else f" ± {difference.half_width:.2f}"
    unit = " s a trip" if study.ranked_by == TRIP else ""
    return f"{abs(difference.value):.2f}{spread}{unit}"


def effect(study: Study, difference: Estimate) -> str:
    """'saves 4.20 ± 0.50 s a trip', with any doubt."""
    if not difference.value and not difference.half_width:
        return "changes nothing"
    text = f"{'saves' if difference.value < 0 else 'loses'} {amount(study, difference)}"
    return text if is_clear(difference) else f"{text} (which may be chance)"


def split_of(study: Study, row: Row) -> list[str]:
    """For steady, what automation alone does. For a controller, what it adds to that."""
    if nothing_controlled(row):
        return []
    automation, control = (estimate(row, f"{part}_diff") for part in ("automation", "control"))
    sentences = []
    humans = study.against(row, "automation")
    if automation and humans and is_steady(row) and not is_metered(row):
        against = f"steady against {humans['label']}"
        sentences.append(f"Automation alone ({against}) {effect(study, automation)}.")
    if control and (automation or row["control_against"] != row["reference_case"]):
        sentences.append(f"Control ({row['controller']} against steady) {effect(study, control)}.")
    if automation and control and (total := automation.value + control.value) < 0:
        if control.value >= 0:
            sentences.append("So none of the gain is the control's.")
        elif not is_clear(control):
            sentences.append("So none of the gain is clearly the control's.")
        else:
            share = "all" if automation.value >= 0 else f"{control.value / total:.0%}"
            sentences.append(f"So {share} of the gain is the control's.")
    return sentences + _metering(study, row)


def _metering(study: Study, row: Row) -> list[str]:
    difference, other = estimate(row, "metering_diff"), study.against(row, "metering")
    if difference is None or other is None:
        return []
    if is_baseline(row):
        return [
            f"Ramp metering ({row['label']} against {other['label']}) {effect(study, difference)}."
        ]
    return [
        f"Against ramp metering ({other['label']}), {row['label']} {effect(study, difference)}."
    ]
