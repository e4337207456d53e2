"""What a study's page says first: its faults, then its conclusion."""

from collections import Counter

from ocbf_traci.report.study.axes import (
    COST,
    TRIP,
    Row,
    has_cavs,
    is_baseline,
    is_human,
    is_partial,
    is_steady,
    phrase,
)
from ocbf_traci.report.study.capacity import capacity_findings
from ocbf_traci.report.study.data import Study, estimate
from ocbf_traci.report.study.gains import no_winner, nothing_controlled, split_of, steady_note
from ocbf_traci.report.study.headways import INSIDE, OWN_DRIVING, headway_totals, headway_words
from ocbf_traci.report.study.signals import signal_findings
from ocbf_traci.report.study.trips import whole_trips
from ocbf_traci.report.wording import counted, junction_rule, listed, relative, who_drove
from ocbf_traci.results.notices import NOTHING_CONTROLLED, study_overloads


def _distinct_runs(study: Study) -> list[Row]:
    """A baseline's run has a row for each α, and counts once."""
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
    if False in study.values.get("guard", [study.settings["guard"]]):
        where = " in some rows" if "guard" in study.swept else ""
        alerts.append(f"The safety guard was switched off{where}.")
    return alerts + version_alerts(study)


def version_alerts(study: Study) -> list[str]:
    alerts = []
    if older := study.manifest.get("older_runs"):
        alerts.append(
            f"{len(older)} of {len(study.manifest['runs'])} runs were made by an earlier release "
            "of ocbf-traci, whose results can differ. Add --overwrite to make them all anew."
        )
    if len(versions := sorted({run.get("sumo_version") or "" for run in study.runs} - {""})) > 1:
        alerts.append(f"The runs were simulated by different versions of SUMO: {listed(versions)}.")
    return alerts


def overloads(study: Study) -> list[str]:
    """A notice for the lightest demand that overloaded a road, at the base case's headway."""
    headway_s = study.setting("headway")
    keys = ("headway", "platoon_headway")
    rows = [
        row for row in study.rows if all(study.setting(k, row) == study.setting(k) for k in keys)
    ]
    return study_overloads(rows, study.setting("platoon_headway") or headway_s)


def _why_uncontrolled(study: Study) -> list[str]:
    """What the runs themselves say, where a controller had nothing to do."""
    idle = next((row for row in study.rows if study.at_base(row) and nothing_controlled(row)), None)
    summaries = study.summaries_of(idle)[:1] if idle else []
    return [text for run in summaries for text in run["warnings"] if NOTHING_CONTROLLED in text]


def _verdict(row: Row, measure: str = COST) -> str:
    """Who wins by the paired difference: 'controller', 'reference', 'tie', or 'untested'."""
    difference = estimate(row, f"{measure}_diff")
    if difference is None or difference.half_width is None:
        return "untested"
    if abs(difference.value) <= difference.half_width:
        return "tie"
    return "reference" if difference.value > 0 else "controller"


def _figures(study: Study, row: Row) -> str:
    """A row's cost, never without its headways."""
    text = (
        f"{row[COST]:.2f} ({row['travel_time_s']:.1f} s in the zone, {row['entry_wait_s']:.1f} s "
        f"of waiting, energy {row['energy']:.1f} m²/s³; {headway_words(study, row)}"
    )
    return text + ("; flagged, see above)" if row["flag"] else ")")


def _controller(study: Study, row: Row) -> str:
    sentences = [f"{row['label']} costs {_figures(study, row)}.", *_against_reference(study, row)]
    sentences += split_of(study, row) if study.ranked_by == COST else []
    if empty := row["empty_road_objective"]:
        text = f"Without the wait it is {relative(row['objective'], empty)} an empty road"
        if (excess := study.hindsight_of(row)[1]) is not None:
            text += f" and {relative(100 + excess, 100)} the best plan found in hindsight"
        sentences.append(f"{text}.")
    return " ".join(sentences)


def _against_reference(study: Study, row: Row) -> list[str]:
    difference, other = estimate(row, f"{COST}_diff"), study.reference_of(row)
    if difference is None or other is None or study.ranked_by != COST:
        return []
    if nothing_controlled(row):
        return [no_winner(row["label"])]
    gap = f"{abs(difference.value):.2f}"
    if difference.half_width is not None:
        gap += f" ± {difference.half_width:.2f}"
    if _is_against_humans(study):
        ahead = "Humans are ahead" if difference.value > 0 else "It is ahead of the humans"
        beats = f"It beats the strongest human baseline by {gap}."
        loses = f"Humans win: the strongest baseline costs {gap} less."
    else:
        name = study.name_beside(other, row)
        ahead = f"It is {'behind' if difference.value > 0 else 'ahead of'} {name}"
        beats, loses = f"It beats {name} by {gap}.", f"It loses to {name} by {gap}."
    verdicts = {
        "controller": beats,
        "reference": loses,
        "tie": f"{ahead} by {gap}, which these seeds cannot tell from chance.",
        "untested": f"{ahead} by {gap}, on one seed only.",
    }
    return [verdicts[_verdict(row)]]


def _is_against_humans(study: Study) -> bool:
    """Whether the reference is the usual one, the strongest human baseline."""
    return not study.manifest.get("reference") and any(map(is_human, study.rows))


def _base_case(study: Study) -> list[str]:
    # A mean that leaves vehicles out ranks last. A collision is only flagged.
    rows = [row for row in study.slice() if row[COST] is not None]
    rows.sort(key=lambda row: (is_partial(row), row[COST]))
    if not rows:
        return [f"No run at {study.case()} gave a mean in a zone."]
    humans = [row for row in rows if is_human(row)]
    lead = f"At {study.case()}, "
    if study.ranked_by == TRIP:
        lead = "In the zones alone, which leave out any queue on the road before them, "
    if nothing_controlled(rows[0]):
        lead += "no winner is named. "
    elif len(rows) > 1:
        among = (
            " among the rows where every vehicle finished"
            if is_partial(rows[-1]) and not is_partial(rows[0])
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
    usual = study.reference_of(humans[0]) if _is_against_humans(study) else None
    strongest = usual or humans[0]  # the one that the differences use
    text = (
        f"Humans drive under {junction_rule(study.settings, rules)}. The strongest baseline is "
        f"{strongest['label']}, at {_figures(study, strongest)}."
    )
    careful = min(humans, key=lambda row: row.get(INSIDE[0]) or row[OWN_DRIVING])
    if careful is not strongest:
        text += f" The one that keeps the headway best is {careful['label']}, at "
        text += f"{_figures(study, careful)}."
        if cheaper := [r["label"] for r in rows if not is_baseline(r) and r[COST] < careful[COST]]:
            text += f" That is more than the mean cost of {listed(cheaper)}."
    return [*paragraphs, text]


def _all_cases(study: Study) -> list[str]:
    measure = study.ranked_by
    compared = [
        row
        for row in study.measured
        if has_cavs(row) and not (is_steady(row) or nothing_controlled(row))
        if study.reference_of(row) and row[f"{measure}_diff"] is not None
    ]
    if not study.swept or not compared:
        return []
    lost = Counter(row["label"] for row in compared if row[f"{measure}_diff"] > 0)
    cases = Counter(row["label"] for row in compared)
    shares = [f"{lost[label]} of {count} for {label}" for label, count in cases.items()]
    humans = _is_against_humans(study)
    who = "the strongest human baseline" if humans else "the reference"
    text = (
        f"Over all the cases in the table, {who} has the lower mean "
        f"{'trip time' if measure == TRIP else 'cost'} in {listed(shares)}."
    )
    verdicts = Counter(_verdict(row, measure) for row in compared)
    if verdicts["untested"] < len(compared):
        text += (
            f" By the 95% intervals, a controller wins {verdicts['controller']}, "
            f"{'humans win' if humans else 'the reference wins'} {verdicts['reference']}, "
            f"and {verdicts['tie'] + verdicts['untested']} cannot be decided."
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


def _kind_of(run: Row) -> str:
    if not has_cavs(run):
        return "human run"
    if is_steady(run):
        return "steady run"
    return "uncontrolled run" if nothing_controlled(run) else "controlled run"


def _safety(study: Study) -> str:
    runs = [run for run in _distinct_runs(study) if run["status"] != "failed"]
    parts = []
    for name in ("controlled run", "uncontrolled run", "steady run", "human run"):
        human = name != "controlled run"
        if own := [run for run in runs if _kind_of(run) == name]:
            totals = {
                key: sum(run[key] or 0 for run in own)
                for key in ("entered", "collisions", "cav_collisions")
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
                f"{collisions}. {headway_totals(own)}"
                f"{' That includes the humans among the CAVs.' if mixed else ''}"
            )
    return " ".join(parts)


def headlines(study: Study) -> list[str]:
    """The few sentences that go under a table: the answers that a sweep was made for."""
    idle = [study.name(row) for row in study.slice() if nothing_controlled(row)]
    return [
        *([no_winner(listed(idle))] if idle else []),
        *signal_findings(study),
        *capacity_findings(study),
    ]


def conclude(study: Study) -> list[str]:
    """The conclusion, in paragraphs."""
    trips = whole_trips(study) if study.ranked_by == TRIP else []
    causes = _why_uncontrolled(study) + overloads(study)
    if not study.measured:
        return ["No run gave a mean, so there is nothing to conclude.", *causes]
    note = steady_note(study) if study.manifest["kind"] != "paper" else ""
    parts = [*_published(study), *_base_case(study), note, *causes, *_all_cases(study)]
    if trips:
        parts = [*trips, note, *causes, *_all_cases(study), *_base_case(study)]
    return [
        *signal_findings(study),
        *capacity_findings(study),
        *filter(None, parts),
        _safety(study),
    ]
