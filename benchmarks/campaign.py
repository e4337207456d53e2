"""A seeded safety sweep, judged from SUMO's trajectories.

    python -m benchmarks.campaign --vehicles 300000    run the campaign, or resume it
    python -m benchmarks.campaign --case 17            repeat one case, and keep its files

Numbers from 1,000,000 on are cases with a hazard, and from 2,000,000 on those of the wide draw.
A sweep mixes all three. For fresh cases, give --first-case a number that no sweep has reached.
The exit status is 1 if a case fails.
"""

import argparse
import json
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

from benchmarks.campaign_cases import case_numbers, draw_case, write_case
from ocbf_traci.errors import OcbfError
from ocbf_traci.runner import run_settings
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.study.inputs import versions
from ocbf_traci.study.process import available_cores
from testbed.faults import FAULTS, LISTED_APART, Finding, findings

# A deadlocked case ends early. The longest planned wait is a breakdown of 70 s.
LIMITS = {"stall_limit": 90, "drain_limit": 3600}
CASE_TIMEOUT_S = 600
# A fork server sends an exit status once. Of two threads that read it, the second gets this.
STATUS_LOST = 255


def try_case(number: int, folder: Path) -> Finding:
    """Run one case in `folder`, and judge it. Each kind of finding is a list of sentences."""
    case = draw_case(number)
    source = write_case(case, folder / "input")
    try:
        settings = load_settings(**source, **case.settings, **LIMITS, fcd=True, fcd_format="csv")
        result = run_settings(settings, folder / "run", overwrite=True, report=False)
    except OcbfError as error:
        return {"errors": [str(error)]}
    return findings(result)


def _leave_finding(number: int, folder: Path) -> None:
    try:
        finding = try_case(number, folder)
    except Exception as error:  # --case shows the whole traceback
        finding = {"errors": [f"{type(error).__name__}: {error}"]}
    finding["cpu_ms"] = round(1000 * sum(os.times()[:4]))  # with netconvert's
    (folder / "finding.json").write_text(json.dumps(finding), encoding="utf-8")


def _try_apart(number: int) -> Finding:
    """A process for each case: libsumo holds one simulation, and a crash is a finding too."""
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    with tempfile.TemporaryDirectory(prefix="ocbf-campaign-") as name:
        process = context.Process(target=_leave_finding, args=(number, Path(name)))
        process.start()
        process.join(CASE_TIMEOUT_S)
        if process.is_alive():
            process.kill()
            process.join()
            finding = {"errors": [f"it took over {CASE_TIMEOUT_S} s"]}
        elif process.exitcode not in (0, STATUS_LOST) or not Path(name, "finding.json").exists():
            finding = {"errors": [f"its process ended with status {process.exitcode}"]}
        else:
            finding = json.loads(Path(name, "finding.json").read_text(encoding="utf-8"))
    counts = {kind: len(finding.get(kind, ())) for kind in (*FAULTS, *LISTED_APART)}
    counts |= {size: finding.get(size, 0) for size in ("vehicles", "rows", "cpu_ms")}
    examples = [finding[kind][0] for kind in FAULTS if counts[kind]]
    return {"case": number, "code": versions()["code"], "counts": counts, "examples": examples}


def _sweep(done: dict[int, Finding], args: argparse.Namespace) -> Iterator[Finding]:
    """New findings, until the cases in `done` hold enough vehicles or time is up."""
    numbers = (number for number in case_numbers(args.first_case) if number not in done)
    deadline = time.monotonic() + 60 * args.minutes
    running: set[Future[Finding]] = set()
    with ThreadPoolExecutor(args.jobs) as pool:
        while True:
            totals = _totals(done)
            broken = totals["errors"] >= 20 and not totals["vehicles"]
            wanted = totals["vehicles"] < args.vehicles and time.monotonic() < deadline
            while wanted and not broken and len(running) < args.jobs:
                running.add(pool.submit(_try_apart, next(numbers)))
            if not running:
                return
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)


def _stored(log: Path, keep_passed: bool) -> dict[int, Finding]:
    """Earlier findings. One from another version of the code says nothing about this one."""
    lines = log.read_text(encoding="utf-8").splitlines() if log.exists() else []
    latest = {found["case"]: found for found in map(json.loads, lines)}
    return {
        number: found
        for number, found in latest.items()
        if found["code"] == versions()["code"] or (keep_passed and not found["examples"])
    }


def _totals(done: dict[int, Finding]) -> Counter[str]:
    return sum((Counter(found["counts"]) for found in done.values()), Counter())


def _print_failure(found: Finding) -> None:
    faults = ", ".join(
        f"{kind} {found['counts'][kind]}" for kind in FAULTS if found["counts"][kind]
    )
    print(f"python -m benchmarks.campaign --case {found['case']}  # {faults}")
    print(f"    {draw_case(found['case'])}", *found["examples"], sep="\n    ", flush=True)


def run_campaign(args: argparse.Namespace) -> bool:
    log = args.out / "findings.jsonl"
    done = _stored(log, args.keep_passed)
    for found in done.values():
        if found["examples"]:
            _print_failure(found)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    multiprocessing.set_forkserver_preload(["benchmarks.campaign_preload"])
    args.out.mkdir(parents=True, exist_ok=True)
    with log.open("a", encoding="utf-8") as file:
        for found in _sweep(done, args):
            done[found["case"]] = found
            print(json.dumps(found), file=file, flush=True)
            if found["examples"]:
                _print_failure(found)
            if len(done) % 20 == 0:
                print(f"{len(done)} cases, {_totals(done)['vehicles']:,} vehicles", file=sys.stderr)
    _print_summary(done)
    return not any(found["examples"] for found in done.values())


def _print_summary(done: dict[int, Finding]) -> None:
    alone: Counter[str] = Counter()
    mixed: Counter[str] = Counter()
    failed_roads: Counter[str] = Counter()
    for number, found in done.items():
        case, failed = draw_case(number), int(bool(found["examples"]))
        (mixed if case.among_humans else alone).update(found["counts"], cases=1, failed=failed)
        failed_roads[case.scenario] += failed
    print(f"{'':24}{'CAVs alone':>14}{'among humans':>14}")
    sizes = ("cases", "failed", "vehicles", "rows")
    for title, kinds in (("Size", sizes), ("Faults", FAULTS), ("Listed apart", LISTED_APART)):
        print(title)
        for kind in kinds:
            name = "vehicle-steps" if kind == "rows" else kind
            print(f"  {name:22}{alone[kind]:14,}{mixed[kind]:14,}")
    roads = ", ".join(f"{road} {count}" for road, count in failed_roads.most_common() if count)
    print(f"Failed cases by road: {roads or 'none'}.")
    totals, codes = alone + mixed, len({found["code"] for found in done.values()})
    each_ms = totals["cpu_ms"] / max(totals["vehicles"], 1)
    print(f"CPU time: {each_ms:.1f} ms a vehicle. Versions of the code: {codes}.")


def repeat_case(number: int, out: Path) -> bool:
    folder = out / f"case-{number}"
    shutil.rmtree(folder, ignore_errors=True)
    print(draw_case(number), flush=True)
    finding = try_case(number, folder)
    for kind in (*FAULTS, *LISTED_APART):
        print(f"{kind}: {len(finding.get(kind, ()))}", *finding.get(kind, ())[:8], sep="\n    ")
    print(f"Watch it: python run_cosim.py --gui --scenario {folder / 'run' / 'config.toml'}")
    return not any(finding.get(kind) for kind in FAULTS)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--vehicles", type=int, default=300_000, help="stop after this many")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="or after this long")
    parser.add_argument("--jobs", type=int, default=available_cores(), help="cases at once")
    parser.add_argument("--first-case", type=int, default=0, help="start from this number")
    parser.add_argument("--case", type=int, help="repeat this one case")
    parser.add_argument(
        "--keep-passed", action="store_true", help="count cases that passed on earlier code"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/campaign"))
    args = parser.parse_args()
    passed = run_campaign(args) if args.case is None else repeat_case(args.case, args.out)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
