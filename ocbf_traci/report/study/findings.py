"""What a study's page says first: its faults, then its conclusion."""

from collections import Counter

from ocbf_traci.report.study.data import (
    COST,
    TRIP,
    Row,
    Study,
    estimate,
    has_cavs,
    is_human,
    phrase,
)
from ocbf_traci.report.study.trips import whole_trips
from ocbf_traci.report.wording import counted, junction_rule, listed, percent, relative, who_drove
from ocbf_traci.results.notices import NOTHING_CONTROLLED, study_overloads


def _distinct_runs(study: Study) -> list[Row]:
    """A human run has a row for each α, and counts once."""
    return list({run["run"]: run for run in study.runs}.values())


def study_alerts(study: Study) -> list[str]:
    """Everything that a reader must know before trusting the figures."""
    alerts = []
    if not study.manifest["complete"]:
        alerts.append("This study is incomplete. Run its command again to finish it.")
    if failures := [f"{each['run']} ({each['error']})" for each in study.manifest["failures"]]:
        alerts.append(f"{counted(len(failures), 'run')} failed: {listed(failures, '; ')}.")
    if flagged := [f"{study.name(row)}: {row['flag']}" for row in study.rows if row["flag"]]:
        alerts.append(
            f"{counted(len(flagged), 'row')} flagged, and marked ! in the tables. A mean covers "
            f"only the vehicles that finished, so it flatters a jam. {listed(flagged, '; ')}."
        )
    if not study.settings["guard"]:
        alerts.append("The safety guard was switched off.")
    return alerts


def _why_uncontrolled(study: Study) -> list[str]:
    """What the runs themselves say, where a controller had nothing to do."""
    idle = next((row for row in study.rows if has_cavs(row) and not row["cav_objective"]), None)
    summaries = study.summaries_of(idle)[:1] if idle else []
    return [text for run in summaries for text in run["warnings"] if NOTHING_CONTROLLED in text]


def _verdict(row: Row, measure: str = COST) -> str:
    """Who wins by the paired difference: 'controller', 'human', 'tie', or 'untested'."""
    difference = estimate(row, f"{measure}_diff")
    if difference is None or difference.half_width is None:
        return "untested"
    if abs(difference.value) <= difference.half_width:
        return "tie"
    return "human" if difference.value > 0 else "controller"


def _figures(study: Study, row: Row) -> str:
    """A row's cost, never without its headways."""
    share, headway_s = row["headway_violation_share"], study.settings["headway"]
    who = f"{percent(share)} of vehicles" if share else "no vehicle"
    text = (
        f"{row[COST]:.2f} ({row['travel_time_s']:.1f} s in the zone, {row['entry_wait_s']:.1f} s "
        f"of waiting, energy {row['energy']:.1f} m²/s³; {who} broke the {headway_s:g} s headway"
    )
    return text + ("; flagged, see above)" if row["flag"] else ")")


def _controller(study: Study, row: Row) -> str:
    sentences = [f"{row['label']} costs {_figures(study, row)}.", *_against_humans(study, row)]
    if empty := row["empty_road_objective"]:
        text = f"Without the wait it is {relative(row['objective'], empty)} an empty road"
        if (excess := study.hindsight_of(row)[1]) is not None:
            text += f" and {relative(100 + excess, 100)} the best plan found in hindsight"
        sentences.append(f"{text}.")
    return " ".join(sentences)


def _against_humans(study: Study, row: Row) -> list[str]:
    difference = estimate(row, f"{COST}_diff")
    if difference is None or study.reference_of(row) is None or study.ranked_by != COST:
        return []
    gap = f"{abs(difference.value):.2f}"
    if difference.half_width is not None:
        gap += f" ± {difference.half_width:.2f}"
    ahead = "Humans are ahead" if difference.value > 0 else "It is ahead of the humans"
    verdicts = {
        "controller": f"It beats the strongest human baseline by {gap}.",
        "human": f"Humans win: the strongest baseline costs {gap} less.",
        "tie": f"{ahead} by {gap}, which these seeds cannot tell from chance.",
        "untested": f"{ahead} by {gap}, on one seed only.",
    }
    return [verdicts[_verdict(row)]]


def _is_partial(row: Row) -> bool:
    return bool(row["unfinished"] or row["never_entered"])


def _base_case(study: Study) -> list[str]:
    # A mean that leaves vehicles out ranks last. A collision is only flagged.
    rows = sorted(study.slice(), key=lambda row: (_is_partial(row), row[COST]))
    if not rows:
        return [f"No run at {study.case()} gave a mean."]
    humans = [row for row in rows if is_human(row)]
    lead = f"At {study.case()}, "
    if study.ranked_by == TRIP:
        lead = "In the zones alone, which leave out any queue on the road before them, "
    if len(rows) > 1:
        among = (
            " among the rows where every vehicle finished"
            if _is_partial(rows[-1]) and not _is_partial(rows[0])
            else ""
        )
        lead += f"{rows[0]['label']} has the lowest cost{among}. "
    else:
        lead += f"only {rows[0]['label']} was measured. "
    paragraphs = [lead + "Cost here is the mean objective with the entry wait included."]
    paragraphs += [_controller(study, row) for row in rows if not is_human(row)]
    if not humans:
        return [*paragraphs, "There is no human baseline to compare with."]
    rules = sorted({row["junction"] for row in humans if row["junction"]})
    strongest = study.reference_of(humans[0]) or humans[0]  # the one that the differences use
    text = (
        f"Humans drive under {junction_rule(study.settings, rules)}. The strongest baseline is "
        f"{strongest['label']}, at {_figures(study, strongest)}."
    )
    careful = min(humans, key=lambda row: row["headway_violation_share"])
    if careful is not strongest:
        text += f" The one that keeps the headway best is {careful['label']}, at "
        text += f"{_figures(study, careful)}."
        if cheaper := [r["label"] for r in rows if not is_human(r) and r[COST] < careful[COST]]:
            text += f" That is more than the mean cost of {listed(cheaper)}."
    return [*paragraphs, text]


def _all_cases(study: Study) -> list[str]:
    measure = study.ranked_by
    compared = [
        row
        for row in study.measured
        if has_cavs(row) and study.reference_of(row) and row[f"{measure}_diff"] is not None
    ]
    if not study.swept or not compared:
        return []
    lost = Counter(row["label"] for row in compared if row[f"{measure}_diff"] > 0)
    cases = Counter(row["label"] for row in compared)
    shares = [f"{lost[label]} of {count} for {label}" for label, count in cases.items()]
    text = (
        "Over all the cases in the table, the strongest human baseline has the lower mean "
        f"{'trip time' if measure == TRIP else 'cost'} in {listed(shares)}."
    )
    verdicts = Counter(_verdict(row, measure) for row in compared)
    if verdicts["untested"] < len(compared):
        text += (
            f" By the 95% intervals, a controller wins {verdicts['controller']}, humans win "
            f"{verdicts['human']}, and {verdicts['tie'] + verdicts['untested']} cannot be decided."
        )
    return [text]


def _published(study: Study) -> list[str]:
    paragraphs = []
    for demand in reversed(study.values["demand_scale"]):
        distances = [
            f"{relative(row['objective'], row['published_objective'])} it at "
            f"{phrase('alpha', row['alpha'])}"
            for row in study.slice("alpha", demand_scale=demand, noise=False)
            if row["controller"] == "ocbf" and row.get("published_objective")
        ]
        if distances:
            at = "the paper's stated demand" if demand == 1 else phrase("demand_scale", demand)
            paragraphs.append(
                f"Against Table I, at {at} and with no noise, ocbf's objective is "
                f"{listed(distances)}."
            )
    return paragraphs


def _safety(study: Study) -> str:
    runs = [run for run in _distinct_runs(study) if run["status"] != "failed"]
    parts = []
    for name, human in (("controlled run", False), ("human run", True)):
        if own := [run for run in runs if has_cavs(run) != human]:
            totals = {
                key: sum(run[key] or 0 for run in own)
                for key in ("entered", "collisions", "cav_collisions", "headway_violations")
            }
            mixed = not human and any(run["penetration"] < 1 for run in own)
            collisions = counted(totals["collisions"], "collision")
            if not human and totals["collisions"] and "controlled_collisions" in own[0]:
                controlled = sum(run["controlled_collisions"] or 0 for run in own)
                collisions += f" ({who_drove(totals['collisions'], controlled)})"
            elif mixed and totals["collisions"]:
                collisions += f" ({totals['cav_collisions']:.0f} with a CAV)"
            parts.append(
                f"In {counted(len(own), name)}, {counted(totals['entered'], 'vehicle')} had "
                f"{collisions} and {counted(totals['headway_violations'], 'headway violation')}"
                f"{', those of the humans among them included' if mixed else ''}."
            )
    return " ".join(parts)


def conclude(study: Study) -> list[str]:
    """The conclusion, in paragraphs."""
    trips = whole_trips(study) if study.ranked_by == TRIP else []
    causes = _why_uncontrolled(study) + study_overloads(study.rows, study.settings["headway"])
    if not study.measured:
        return [*(trips or ["No run gave a mean, so there is nothing to conclude."]), *causes]
    if trips:
        return [*trips, *causes, *_all_cases(study), *_base_case(study), _safety(study)]
    return [*_published(study), *_base_case(study), *causes, *_all_cases(study), _safety(study)]
