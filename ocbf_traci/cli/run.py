"""The `run` command."""

import argparse
import contextlib
import functools
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbf_traci.cli.options import add_run_options, new_folder, settings_from
from ocbf_traci.cli.status import stop_gently_on_signals
from ocbf_traci.errors import RunError
from ocbf_traci.report.wording import (
    computing_time,
    consumption,
    percent,
    who_drove,
    whose_headways,
)

if TYPE_CHECKING:
    from ocbf_traci.settings import Settings


_OTHER_COUNTS = ("unfinished", "never_entered", "removed", "idle", "teleported")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_run_options(parser)


def main(args: argparse.Namespace) -> int:
    """Run once, and print the result."""
    from ocbf_traci.cli.supervise import Crashed, supervised

    settings = settings_from(args)
    out = args.out or new_folder(settings.scenario, settings.controller)
    work = functools.partial(_run, settings, out, args.overwrite)
    try:
        # A crash in libsumo takes its process with it, so another one must be there to say so.
        return supervised(work) if settings.backend == "libsumo" and not settings.gui else work()
    except Crashed as crash:
        raise _after_crash(crash, out) from None
    finally:
        if args.out is None:
            with contextlib.suppress(OSError):  # only if bad input left them empty
                out.rmdir()
                out.parent.rmdir()


def _run(settings: "Settings", out: Path, overwrite: bool) -> int:
    from ocbf_traci.results.notices import OVERLOADED
    from ocbf_traci.runner.lifecycle import run_to_end

    stop_gently_on_signals()
    said = set()

    def warn(text: str) -> None:
        # An overload that was foreseen has slightly other figures at the end.
        topic = text.partition(" from ")[0] if text.startswith(OVERLOADED) else text
        if topic not in said:
            said.add(topic)
            print(f"Warning: {text}", file=sys.stderr, flush=True)

    run = run_to_end(settings, out, overwrite=overwrite, progress=True, report=True, warn=warn)
    summary = run.summary()
    for warning in summary["warnings"]:
        warn(warning)
    print(_title(settings, summary["complete"]))
    for name, value in _rows(summary, settings):
        print(f"  {name:<14}{value}")
    for line in computing_time(settings.own_code, run.computing()):
        print(line)
    print(f"Report: {out / 'report.html'}")
    return 0


def _after_crash(crash: RunError, out: Path) -> RunError:
    from ocbf_traci.results.folder import EARLIER_PREFIX, RunFolder

    RunFolder(out).clear_after_crash()
    error = RunError(
        f"SUMO or the controller crashed ({crash}). With --backend traci, SUMO runs as a program "
        "of its own, which shows which of them it was."
    )
    if (out / "summary.json").exists():
        error.add_note(f"The results that were saved before it are in {out}.")
    for earlier in out.glob(f"{EARLIER_PREFIX}*"):
        error.add_note(f"The result that it was to replace is in {earlier}.")
    return error


def _title(settings: "Settings", complete: bool) -> str:
    parts = [settings.controller]
    if not settings.is_controlled or settings.penetration < 1:
        parts.append(f"{Path(settings.driver).stem} drivers")
        if settings.signals in ("fixed", "actuated"):
            parts.append(f"{settings.signals} signals")
        elif settings.junction:
            parts.append(f"{settings.junction} junction")
    parts += [f"alpha {settings.alpha:g}", f"seed {settings.seed}"]
    return f"{settings.scenario}: {', '.join(parts)}{'' if complete else ' (INCOMPLETE)'}"


def _used(mean: Mapping[str, Any]) -> str:
    if mean["electricity_wh"] is None and mean["fuel_ml"]:
        return f"{mean['fuel_ml']:.2f} ml"
    return consumption(mean, 2)


def _rows(summary: Mapping[str, Any], settings: "Settings") -> list[tuple[str, str]]:
    counts, mean, p95 = summary["vehicles"], summary["mean"], summary["p95"]
    safety, control = summary["safety"], summary["control"]

    def shown(value: float | None, unit: str = "", digits: int = 2) -> str:
        return "-" if value is None else f"{value:.{digits}f} {unit}".strip()

    def with_tail(key: str) -> str:
        return f"{shown(mean[key], 's')} (95th percentile {shown(p95[key], 's')})"

    finished = f"{counts['finished']} of {counts['demanded']} finished"
    others = (f"{counts[key]} {key.replace('_', ' ')}" for key in _OTHER_COUNTS if counts[key])
    rows = [("Vehicles", ", ".join([finished, *others]))]
    in_zones = " in the zones" if settings.own_files else ""
    if counts["measured"]:
        rows += [
            ("Travel time", with_tail("travel_time_s") + in_zones),
            ("Delay", with_tail("delay_s") + in_zones),
            ("Entry wait", with_tail("entry_wait_s")),
            ("Energy", shown(mean["energy"], "m^2/s^3") + in_zones),
            (
                "Objective",
                f"{shown(mean['objective'])} ({shown(mean['objective_with_wait'])} with the wait, "
                f"{shown(mean['empty_road_objective'])} on an empty road){in_zones}",
            ),
            ("Consumption" if counts["electric"] else "Fuel", _used(mean) + in_zones),
            ("Throughput", shown(summary["throughput_vph"], "vehicles/h", 0))
            if summary["throughput_vph"]
            else ("Mean speed", shown(mean["speed_mps"], "m/s")),
        ]
    if queue := summary["discharge"]:
        flow = shown(summary["discharge_vph"], "vehicles/h out of a standing queue", 0)
        lane = f" ({summary['discharge_per_lane_vph']:.0f} a lane)" if queue["lanes"] > 1 else ""
        rows.append(("Discharge", f"{flow}{lane} at {queue['name']}"))
    if (trip := summary["trip"])["vehicles"]:
        whole = f"{trip['time_s']:.2f} s and {consumption(trip, 2)}"
        whole += ", from the wish to depart to arrival"
        rows.insert(0 if settings.own_files else len(rows), ("Whole trip", whole))
    collisions = f"{safety['collisions']} collisions"
    if safety["collisions"] and settings.is_controlled:
        collisions += f" ({who_drove(safety['collisions'], safety['controlled_collisions'])})"
    rows.append(("Safety", f"{collisions}, {safety['teleports']} teleports"))
    if counts["steps"]:
        first, *rest = whose_headways(summary["by_kind"], settings.headway)
        rows += [("Headway", first), *(("", line) for line in rest)]
    if counts["controlled"]:
        rows.append(
            (
                "Control",
                f"{control['qps']} QPs, {control['infeasible_qps']} infeasible, "
                f"{control['guard_interventions']} guard interventions",
            )
        )
    if (road := summary["open_road"]) and road["left_to_sumo_share"]:
        share = percent(road["left_to_sumo_share"])
        rows.append(("Open road", f"{share} of the CAVs' distance outside zones was left to SUMO"))
    return rows
