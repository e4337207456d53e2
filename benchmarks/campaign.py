"""A seeded safety sweep, judged from SUMO's trajectories.

    python -m benchmarks.campaign --vehicles 300000    run the campaign, or resume it
    python -m benchmarks.campaign --ordinary           only cases with ordinary vehicles and code
    python -m benchmarks.campaign --case 17            repeat one case, and keep its files

Numbers from 1,000,000 on are cases with a hazard, from 2,000,000 on those of the wide draw, and
from 3,000,000 on the roads of real towns. A sweep mixes all four. For fresh cases, give
--first-case a number that no sweep has reached. A case that fails is run in plain SUMO, and shrunk.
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

from benchmarks.campaign_cases import Case, case_numbers, draw_case
from benchmarks.campaign_shrink import shrink
from benchmarks.campaign_summary import diagnosis, print_failure, print_summary
from benchmarks.campaign_trial import run_case
from ocbf_traci.study.inputs import versions
from ocbf_traci.study.process import available_cores
from testbed.faults import FAULTS, LISTED_APART, Finding, worst_fault

SHRINK_S = 10.0  # for each case that fails
CASE_TIMEOUT_S = 600
# A fork server sends an exit status once. Of two threads that read it, the second gets this.
STATUS_LOST = 255


def try_case(number: int, folder: Path, plain: bool = True, shrink_s: float = SHRINK_S) -> Finding:
    """Run one case in `folder`, and judge it. Each kind of finding is a list of sentences.

    A case that fails also has its `cause`, the counts of `plain` SUMO, and what it was `shrunk` to.
    """
    finding = run_case(draw_case(number), folder, plain)
    if "plain" in finding:
        finding["plain"] = _counts(finding["plain"])
    return finding | _shrunk(number, finding, folder, shrink_s)


def _shrunk(number: int, finding: Finding, folder: Path, limit_s: float) -> Finding:
    """The files of the smallest case are left in `folder`, under shrunk/."""
    if not limit_s or "cause" not in finding:
        return {}
    case, kind, place = draw_case(number), worst_fault(finding), folder / "shrunk"
    best, sizes = folder / "best", {}

    def still_fails(smaller: Case) -> bool:
        shutil.rmtree(place, ignore_errors=True)
        try:
            found = run_case(smaller, place)
        except Exception:  # another fault, and no reason to lose this one
            return False
        if found.get(kind):
            sizes[str(smaller)] = found["vehicles"]
            shutil.rmtree(best, ignore_errors=True)
            place.rename(best)
        return bool(found.get(kind))

    smallest = str(shrink(case, still_fails, finding["cause"]["time_s"], limit_s))
    shutil.rmtree(place, ignore_errors=True)
    if not sizes:
        return {}
    best.rename(place)  # where its config.toml expects it
    return {"shrunk": f"{smallest} ({sizes[smallest]} vehicles)"}


def _counts(finding: Finding) -> dict[str, int]:
    return {kind: len(finding.get(kind, ())) for kind in (*FAULTS, *LISTED_APART)}


def _leave_finding(number: int, folder: Path, plain: bool, shrink_s: float) -> None:
    try:
        finding = try_case(number, folder, plain, shrink_s=0)
    except Exception as error:  # --case shows the whole traceback
        finding = {"errors": [f"{type(error).__name__}: {error}"]}
    finding["cpu_ms"] = round(1000 * sum(os.times()[:4]))  # with netconvert's
    _leave(finding, folder)  # already now, since a smaller case may crash or hang
    if shrunk := _shrunk(number, finding, folder, shrink_s):
        _leave(finding | shrunk, folder)


def _leave(finding: Finding, folder: Path) -> None:
    (folder / "finding.part").write_text(json.dumps(finding), encoding="utf-8")
    (folder / "finding.part").replace(folder / "finding.json")


def _try_apart(number: int, plain: bool = True, shrink_s: float = SHRINK_S) -> Finding:
    """A process for each case: libsumo holds one simulation, and a crash is a finding too."""
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    with tempfile.TemporaryDirectory(prefix="ocbf-campaign-") as name:
        process = context.Process(target=_leave_finding, args=(number, Path(name), plain, shrink_s))
        process.start()
        process.join(CASE_TIMEOUT_S + shrink_s)
        trouble, left = "", Path(name, "finding.json")
        if process.is_alive():
            process.kill()
            process.join()
            trouble = f"it took over {CASE_TIMEOUT_S} s"
        elif process.exitcode not in (0, STATUS_LOST) or not left.exists():
            trouble = f"its process ended with status {process.exitcode}"
        finding = json.loads(left.read_text(encoding="utf-8")) if left.exists() else {}
    if trouble and not worst_fault(finding):
        finding = {"errors": [trouble]}
    counts = _counts(finding)
    counts |= {size: finding.get(size, 0) for size in ("vehicles", "rows", "cpu_ms")}
    examples = [finding[kind][0] for kind in FAULTS if counts[kind]]
    found = {"case": number, "code": versions()["code"], "counts": counts, "examples": examples}
    return found | {key: finding[key] for key in ("cause", "plain", "shrunk") if key in finding}


def _sweep(done: dict[int, Finding], args: argparse.Namespace) -> Iterator[Finding]:
    """New findings, until the cases in `done` hold enough vehicles or time is up."""
    numbers = (n for n in case_numbers(args.first_case) if n not in done and _is_wanted(n, args))
    deadline = time.monotonic() + 60 * args.minutes
    running: set[Future[Finding]] = set()
    with ThreadPoolExecutor(args.jobs) as pool:
        while True:
            totals = _totals(done)
            broken = totals["errors"] >= 20 and not totals["vehicles"]
            wanted = totals["vehicles"] < args.vehicles and time.monotonic() < deadline
            while wanted and not broken and len(running) < args.jobs:
                running.add(pool.submit(_try_apart, next(numbers), args.plain, args.shrink_s))
            if not running:
                return
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)


def _is_wanted(number: int, args: argparse.Namespace) -> bool:
    return not args.ordinary or draw_case(number).is_ordinary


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


def run_campaign(args: argparse.Namespace) -> bool:
    log = args.out / "findings.jsonl"
    done = {n: found for n, found in _stored(log, args.keep_passed).items() if _is_wanted(n, args)}
    for found in done.values():
        if found["examples"]:
            print_failure(found)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    multiprocessing.set_forkserver_preload(["benchmarks.campaign_preload"])
    args.out.mkdir(parents=True, exist_ok=True)
    with log.open("a", encoding="utf-8") as file:
        for found in _sweep(done, args):
            done[found["case"]] = found
            print(json.dumps(found), file=file, flush=True)
            if found["examples"]:
                print_failure(found)
            if len(done) % 20 == 0:
                print(f"{len(done)} cases, {_totals(done)['vehicles']:,} vehicles", file=sys.stderr)
    print_summary(done.values())
    return not any(found["examples"] for found in done.values())


def repeat_case(number: int, out: Path, plain: bool, shrink_s: float) -> bool:
    folder = out / f"case-{number}"
    shutil.rmtree(folder, ignore_errors=True)
    print(draw_case(number), flush=True)
    finding = try_case(number, folder, plain, shrink_s)
    for kind in (*FAULTS, *LISTED_APART):
        print(f"{kind}: {len(finding.get(kind, ()))}", *finding.get(kind, ())[:8], sep="\n    ")
    for line in diagnosis(finding):
        print(line)
    if "shrunk" in finding:
        print(f"Its files are in {folder / 'shrunk'}")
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
    parser.add_argument("--ordinary", action="store_true", help="sweep ordinary cases alone")
    parser.add_argument(
        "--no-plain", dest="plain", action="store_false", help="do not run plain SUMO"
    )
    parser.add_argument(
        "--shrink-s", type=float, default=SHRINK_S, help="seconds to shrink each failing case"
    )
    parser.add_argument(
        "--no-shrink", dest="shrink_s", action="store_const", const=0.0, help="do not shrink"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/campaign"))
    args = parser.parse_args()
    if args.case is None:
        return 0 if run_campaign(args) else 1
    return 0 if repeat_case(args.case, args.out, args.plain, args.shrink_s) else 1


if __name__ == "__main__":
    sys.exit(main())
