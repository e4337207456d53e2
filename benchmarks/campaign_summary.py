"""What the campaign prints: each case that fails, and the totals."""

from collections import Counter
from collections.abc import Collection

from benchmarks.campaign_cases import draw_case
from testbed.faults import FAULTS, LISTED_APART, Finding

CRASHES = ("collisions", "cav_overlaps")
STUCK = ("deadlocks", "teleports", "unfinished", "never_entered")
ROUGH = ("emergency_braking", "violations")


def beyond_plain(found: Finding, kind: str) -> int:
    """How many more than plain SUMO's. All of them, if that was not run."""
    plain = Counter(found.get("plain"))
    # SUMO's own way out of a deadlock is a teleport.
    theirs = plain[kind] + plain["teleports"] * (kind == "deadlocks")
    return max(found["counts"].get(kind, 0) - theirs, 0)


def listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{kind} {counts[kind]}" for kind in FAULTS if counts.get(kind)) or "no fault"


def print_failure(found: Finding) -> None:
    case = draw_case(found["case"])
    print(f"python -m benchmarks.campaign --case {case.number}  # {listed(found['counts'])}")
    lines = [f"{case}{' (ordinary)' * case.is_ordinary}", *found["examples"], *diagnosis(found)]
    print(*(f"    {line}" for line in lines), sep="\n", flush=True)


def diagnosis(found: Finding) -> list[str]:
    lines = []
    if cause := found.get("cause"):
        lines.append(f"Cause: {cause['name']}. {cause['evidence']}")
    if "plain" in found:
        lines.append(f"Plain SUMO has: {listed(found['plain'])}")
    if "shrunk" in found:
        lines.append(f"Shrunk to: {found['shrunk']}")
    return lines


def print_summary(done: Collection[Finding]) -> None:
    _print_counts(done)
    failed = [found for found in done if found["examples"]]
    roads = Counter(draw_case(found["case"]).scenario for found in failed)
    by_road = ", ".join(f"{road} {count}" for road, count in roads.most_common())
    print(f"Failed cases by road: {by_road or 'none'}.")
    if failed:
        _print_causes(failed)
    _print_ordinary([found for found in done if draw_case(found["case"]).is_ordinary])
    print(f"All cases: {_size(done)}")
    _row("cases that fail", _share(len(failed), len(done)))
    _row("  by a collision or an overlap", _having(done, CRASHES))
    _row("  by SUMO's own count of collisions", _having(done, ["collisions"]))
    shared = sum(not any(beyond_plain(found, kind) for kind in FAULTS) for found in failed)
    _row("  with no more faults than plain SUMO", shared)
    each_ms = _total(done, "cpu_ms") / max(_total(done, "vehicles"), 1)
    codes = len({found["code"] for found in done})
    print(f"CPU time: {each_ms:.1f} ms a vehicle. Versions of the code: {codes}.")


def _print_counts(done: Collection[Finding]) -> None:
    alone: Counter[str] = Counter()
    mixed: Counter[str] = Counter()
    for found in done:
        column = mixed if draw_case(found["case"]).among_humans else alone
        column.update(found["counts"], cases=1, failed=int(bool(found["examples"])))
    print(f"{'':24}{'CAVs alone':>14}{'among humans':>14}")
    sizes = ("cases", "failed", "vehicles", "rows")
    for title, kinds in (("Size", sizes), ("Faults", FAULTS), ("Listed apart", LISTED_APART)):
        print(title)
        for kind in kinds:
            name = "vehicle-steps" if kind == "rows" else kind
            print(f"  {name:22}{alone[kind]:14,}{mixed[kind]:14,}")


def _print_causes(failed: Collection[Finding]) -> None:
    causes: Counter[str] = Counter()
    ordinary: Counter[str] = Counter()
    for found in failed:
        name = found["cause"]["name"] if "cause" in found else "error"
        causes[name] += 1
        ordinary[name] += draw_case(found["case"]).is_ordinary
    print(f"{'Failed cases by cause':64}{'all':>6}{'ordinary':>10}")
    for name, count in causes.most_common():
        print(f"  {name:62}{count:6}{ordinary[name]:10}")


def _print_ordinary(done: Collection[Finding]) -> None:
    print(f"Ordinary cases: {_size(done)}")
    _row("cases that fail", _share(_having(done, FAULTS), len(done)))
    _row("errors", _total(done, "errors"))
    _row("collisions that are a CAV's fault", _total(done, "collisions"))
    _row("overlaps that are a CAV's fault", _total(done, "cav_overlaps"))
    for kind in STUCK:
        more = sum(beyond_plain(found, kind) for found in done)
        _row(f"{kind} that plain SUMO does not have", f"{more:,} of {_total(done, kind):,}")
    _row("cases with excess braking or a broken headway", _share(_having(done, ROUGH), len(done)))
    if unchecked := sum(bool(found["examples"]) and "plain" not in found for found in done):
        _row("failed cases that plain SUMO did not run", unchecked)


def _total(done: Collection[Finding], kind: str) -> int:
    return sum(found["counts"].get(kind, 0) for found in done)


def _having(done: Collection[Finding], kinds: Collection[str]) -> int:
    return sum(any(map(found["counts"].get, kinds)) for found in done)


def _size(done: Collection[Finding]) -> str:
    return f"{len(done):,}, with {_total(done, 'vehicles'):,} vehicles"


def _share(part: int, whole: int) -> str:
    return f"{part:,} ({part / max(whole, 1):.1%})"


def _row(name: str, value: object) -> None:
    print(f"  {name:50}{value:>14}")
