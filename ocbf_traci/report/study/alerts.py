"""What a reader must know before trusting a study's figures."""

import re
from collections import defaultdict

from ocbf_traci.comparison.axes import is_baseline, set_by_method
from ocbf_traci.comparison.study import Study
from ocbf_traci.own_code import CODE_KEYS
from ocbf_traci.report.wording import counted, listed
from ocbf_traci.results.notices import NOTHING_CONTROLLED, OVERLOADED, study_overloads

_KIND_LETTERS = 32  # warnings that begin alike, but for their numbers, are of one kind


def alerts_of(study: Study) -> list[str]:
    manifest, settings, alerts = study.manifest, study.settings, []
    if not manifest["complete"]:
        alerts.append("This study is incomplete. Run its command again to finish it.")
    if failures := [f"{each['run']} ({each['error']})" for each in manifest["failures"]]:
        alerts.append(f"{counted(len(failures), 'run')} failed: {listed(failures, '; ')}.")
    if flagged := [f"{study.name(row)} ({row['flag']})" for row in study.rows if row["flag"]]:
        alerts.append(f"Flagged, and marked ! in the tables: {listed(flagged)}.")
    if left_out := max(run.get("trips_left_out") or 0 for run in study.runs):
        alerts.append(
            "A trip that did not end under one driver is left out of every driver's trip means, so "
            f"that all are of the same vehicles. That takes up to {left_out:,} from a run."
        )
    if any(row["same_arrivals"] for row in study.rows):
        remedy = " To vary the arrivals, add --set departure_jitter=10."
        alerts.append(
            "Every seed met the same arrivals, so an interval covers only the drivers' randomness, "
            "and another day's traffic can give another answer."
            + ("" if settings.get("circuit") else remedy)
        )
    if off := [
        study.name(r) for r in study.rows if not (is_baseline(r) or study.setting("guard", r))
    ]:
        alerts.append(f"The safety guard was switched off under {listed(off)}.")
    directed = list(dict.fromkeys(row["label"] for row in study.rows if not is_baseline(row)))
    for key in (key for key in CODE_KEYS[1:] if settings.get(key) and key not in study.swept):
        if len(directed) != 1:
            rows = f"each of {listed(directed)}" if directed else "no row"
            remedy = f"To compare it with the built-in one, give --vary {key}=none,{settings[key]}."
            alerts.append(f"The {key} {settings[key]} applies to {rows}. {remedy}")
    uneven = {"alpha", "demand_scale", "duration", "warmup", "scenario"}
    if keys := sorted(uneven & {key for row in study.rows for key in set_by_method(row)}):
        alerts.append(f"The methods differ in {listed(keys)}, so their figures are not alike.")
    if older := manifest.get("older_runs"):
        alerts.append(
            f"{len(older)} of {len(manifest['runs'])} runs were made by an earlier release "
            "of ocbf-traci, whose results can differ. Add --overwrite to make them all anew."
        )
    if len(versions := sorted({run.get("sumo_version") or "" for run in study.runs} - {""})) > 1:
        alerts.append(f"The runs were simulated by different versions of SUMO: {listed(versions)}.")
    own = ("platoon_headway", "headway")
    usual = [r for r in study.rows if all(study.setting(k, r) == study.setting(k) for k in own)]
    least_s = next(each for each in map(study.setting, own) if each not in (None, "none"))
    return [*alerts, *study_overloads(usual, least_s), *manifest.get("failed_metrics", ())]


def warnings_of(study: Study) -> list[str]:
    """Those of the runs: one of each kind, with the number of runs that gave it."""
    # The study says this once for all runs. A signal that is compared with is no mistake.
    known = (OVERLOADED, *[NOTHING_CONTROLLED] * ("signals" in study.swept))
    kinds: dict[str, dict[object, tuple[str, str]]] = defaultdict(dict)
    for row in study.rows:
        folders = study.folders_of(row)
        for seed, summary in study.summaries_of(row).items():
            for text in (text for text in summary["warnings"] if not text.startswith(known)):
                kind = re.sub(r"[\d.,]+", "", text)[:_KIND_LETTERS]
                kinds[kind].setdefault(folders[seed], (text, study.who(row)))
    runs, told = len({run["run"] for run in study.runs}), []
    for found in sorted(kinds.values(), key=len, reverse=True):
        texts, names = (list(dict.fromkeys(each)) for each in zip(*found.values(), strict=True))
        where = f"In {len(found)} of {runs} runs" + (
            f" ({listed(names)})" if len(found) < runs else ""
        )
        told.append(f"{where}{', such as' if texts[1:] else ''}: {texts[0]}")
    return told
