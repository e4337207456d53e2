"""A study's conclusion."""

from collections import Counter
from collections.abc import Iterator

from ocbf_traci.comparison.axes import CONTROLLED, is_baseline, is_human, level_of, phrase
from ocbf_traci.comparison.study import Study
from ocbf_traci.report.study.capacity import capacity_findings
from ocbf_traci.report.study.gains import (
    controlled_rows,
    main_measures,
    missing_baseline,
    split_findings,
)
from ocbf_traci.report.study.signals import signal_findings
from ocbf_traci.report.study.verdicts import caveat, effect, nothing_controlled, winner
from ocbf_traci.report.study.zones import zone_findings
from ocbf_traci.report.wording import counted, listed, percent, relative, who_drove
from ocbf_traci.results.measures import CAPACITY, MEASURES


def conclude(study: Study) -> list[str]:
    """In paragraphs: what a sweep was made for, then the base case, then all cases together."""
    if not study.measured:
        return ["No run gave a mean, so there is nothing to conclude."]
    parts = (_published, signal_findings, capacity_findings, _base_case, zone_findings, _all_cases)
    return [text for part in (*parts, _own_code, _safety) for text in part(study) if text]


def _base_case(study: Study) -> Iterator[str]:
    rows, controlled = study.slice(), controlled_rows(study)
    if not rows:
        yield f"No run at {study.case()} gave a mean."
        return
    if idle := [study.who(row) for row in rows if nothing_controlled(row) and not is_baseline(row)]:
        yield (
            f"Nothing was controlled under {listed(idle)}, so no winner is named: any difference "
            "from humans comes from the CAVs' vehicle type."
        )
        return
    keys = [key for key in main_measures(study, rows[0]) if key not in ("trip_co2_g", CAPACITY)]
    if study.swept:
        yield f"The base case: {study.case()}. What follows is of that case."
    yield from (winner(study, rows, key) for key in keys)
    for row in rows:
        other = study.reference_of(row)
        is_asked = level_of(row) == CONTROLLED or study.manifest.get("reference")
        if other and is_asked and other is not study.against(row, "control"):
            subject = f"In all: against {study.name(other, row)}, {study.who(row)}"
            yield effect(study, subject, row, other, keys) + caveat(study, row)
    yield from split_findings(study, controlled or [r for r in rows if not is_human(r)], keys)
    if study.manifest["kind"] != "paper":
        yield from missing_baseline(study, controlled)
    for row in rows:
        if other := study.against(row, "metering"):
            subject = f"Ramp metering: against {other['label']}, {study.who(row)}"
            yield effect(study, subject, row, other, keys[:1])


def _all_cases(study: Study) -> Iterator[str]:
    """Only the intervals count here, so that no chance lead is called a win."""
    tallies: dict[str, Counter[str]] = {}
    for row in study.measured:
        change = study.mean(row, f"{study.ranked_by}_diff")
        if change and level_of(row) == CONTROLLED and not nothing_controlled(row):
            side = "lower" + " but flagged" * bool(row["flag"]) if change.value < 0 else "higher"
            tally = tallies.setdefault(study.who(row), Counter())
            tally[f"clearly {side}" if change.is_clear else "not clearly different"] += 1
    if told := [
        f"under {name} it is {listed([f'{side} in {n}' for side, n in sorted(tally.items())])}"
        for name, tally in tallies.items()
        if tally.total() > 1
    ]:
        name = MEASURES[study.ranked_by].name
        yield f"All cases: {name} against the reference, {'; '.join(told)}."


def _published(study: Study) -> Iterator[str]:
    for demand in reversed(study.values["demand_scale"]):
        if distances := [
            f"{relative(row['objective'], row['published_objective'])} it at "
            f"{phrase('alpha', row['alpha'])}"
            for row in study.slice("alpha", demand_scale=demand, noise=False)
            if row["controller"] == "ocbf" and row.get("published_objective")
        ]:
            at = "the paper's stated demand" if demand == 1 else phrase("demand_scale", demand)
            yield f"Table I: at {at}, with no noise, ocbf's objective is {listed(distances)}."


def _own_code(study: Study) -> Iterator[str]:
    totals = {study.name(row): sum(study.by_seed(row, "overruled").values()) for row in study.rows}
    if told := [f"{count:,} under {name}" for name, count in totals.items() if count]:
        yield f"Requests that were overruled, over all seeds: {listed(told)}."


def _safety(study: Study) -> Iterator[str]:
    runs = {run["run"]: run for run in study.runs if run["demanded"] is not None}.values()
    parts = []
    for name, is_ours in (("controlled run", True), ("run with SUMO's drivers", False)):
        if own := [run for run in runs if (level_of(run) == CONTROLLED) == is_ours]:
            entered, collisions, controlled = (
                sum(run.get(key) or 0 for run in own)
                for key in ("entered", "collisions", "controlled_collisions")
            )
            text = counted(collisions, "collision")
            if is_ours and collisions and "controlled_collisions" in own[0]:
                text += f" ({who_drove(collisions, controlled)})"
            kind = name if len(own) == 1 else name.replace("run", "runs")
            parts.append(f"{text} among {counted(entered, 'vehicle')} in {len(own):,} {kind}")
    text = f"Safety: {listed(parts)}."
    shown = [row for row in study.slice() if not is_human(row) or not study.reference_of(row)]
    if shares := [
        f"{percent(row['headway_inside_share'])} under {study.who(row)}"
        for row in shown
        if row["headway_inside_share"] is not None
    ]:
        text += f" Vehicles that came closer than a CAV's headway: {listed(shares)}."
    ours = [run.get("cav_headway_violations") for run in runs if level_of(run) == CONTROLLED]
    if shares and (known := [count for count in ours if count is not None]):
        text += f" Under control, {counted(sum(known), 'CAV')} did so by its own driving."
    yield text
