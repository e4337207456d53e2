"""The tables of docs/results.md, in the order in which they are measured."""

from itertools import pairwise

from benchmarks.motorways import KINDS
from benchmarks.results_cells import (
    COST,
    FLOW,
    FUEL,
    HARD,
    TRIP,
    Cell,
    Runs,
    Table,
    inside_headway,
    mean,
    ratio,
    with_interval,
)
from benchmarks.results_runs import FIRST_SEED, JUNCTIONS, PUBLISHED, Run, Study
from ocbf_traci.comparison.benchmarks import BENCHMARKS, SPEED
from ocbf_traci.comparison.paper import published
from ocbf_traci.study.benchmark import USUAL
from ocbf_traci.study.paper import ALPHAS

Row = list[str | Cell]

SEEDS = 5
BASELINES = ("human", "steady", "uncoordinated")
DRIVERS = (*BASELINES, "ocbf", "slot")
STEPS = ("Automation", "Headway", "Control, `ocbf`", "Control, `slot`")
MEASURES = {TRIP: "trip, s", FUEL: "fuel, ml", COST: "cost"}
SHARES = (0, 0.25, 0.5, 0.75, 1)
LANE_DEMAND_VPH = 1600  # on `merge` and `single-lane`, for each lane that leaves
TABLE_I = ("mean.travel_time_s", "mean.energy", "mean.objective")

GAINS = Study(
    "gains",
    "--scenario intersection --controllers slot uncoordinated steady human --drivers w99",
    seeds=10,
)
CAPACITY = Study(
    "capacity",
    "--scenario single-lane --controllers slot uncoordinated steady --driver krauss "
    "--demand-scale 3 --set step=0.2 headway=1.2 platoon_headway=0.9 "
    "--vary penetration=0.25,0.5,0.75,1",
)
SIGNALS = Study(
    "signals",
    "--scenario intersection --controllers slot uncoordinated --set step=0.2 "
    "--vary signals=fixed,actuated,off penetration=0.25,0.5,0.75,1",
)


def runs(road: str, controller: str, seeds: int = SEEDS, **settings: object) -> list[Run]:
    return [Run.of(road, FIRST_SEED + k, controller=controller, **settings) for k in range(seeds)]


def _steps(groups: dict[str, Runs], key: str) -> Row:
    """Each baseline over the one before it, and each controller over the last."""
    baselines = [groups[name] for name in BASELINES]
    controlled = [group for name, group in groups.items() if name not in BASELINES]
    pairs = [*pairwise(baselines), *((baselines[-1], group) for group in controlled)]
    return [ratio(new, old, key) for old, new in pairs]


def _on(*roads: str, seeds: int = SEEDS) -> dict[str, Runs]:
    return {name: [run for road in roads for run in runs(road, name, seeds)] for name in DRIVERS}


def _by_measure(road: str, groups: dict[str, Runs]) -> list[Row]:
    labels = [f"`{road}`: {MEASURES[TRIP]}", MEASURES[FUEL], MEASURES[COST]]
    return [
        [label, with_interval(groups["human"], key), *_steps(groups, key)]
        for label, key in zip(labels, MEASURES, strict=True)
    ]


def intersection() -> list[Table]:
    groups: dict[str, Runs] = {
        name: runs("intersection", name, GAINS.seeds)
        if name == "ocbf"
        else GAINS.runs(controller=name)
        for name in DRIVERS
    }
    return [Table(["", "Humans", *STEPS], _by_measure("intersection", groups))]


def junctions() -> list[Table]:
    everywhere = _on(*JUNCTIONS)
    rows = [[f"`{kind}`: trip", *_steps(_on(kind), TRIP)] for kind in JUNCTIONS]
    rows += [["**All six**: trip", *_steps(everywhere, TRIP)], ["fuel", *_steps(everywhere, FUEL)]]
    return [Table(["", *STEPS], rows)]


def signals() -> list[Table]:
    def row(name: str, choice: str) -> Row:
        groups = (SIGNALS.runs(controller=name, signals=choice, penetration=s) for s in SHARES)
        return [f"`{name}`, {choice}", *(with_interval(group, TRIP) for group in groups)]

    def without(name: str) -> Row:
        off, lit = (
            [SIGNALS.runs(controller=name, signals=choice, penetration=s) for s in SHARES]
            for choice in ("off", "actuated")
        )
        return ["off over actuated", *map(ratio, off, lit)]

    rows = []
    for name in ("uncoordinated", "slot"):
        rows += [*(row(name, choice) for choice in ("fixed", "actuated", "off")), without(name)]
    return [Table(["CAVs", *(f"{share:.0%}" for share in SHARES)], rows)]


def capacity() -> list[Table]:
    groups = {
        name: [CAPACITY.runs(controller=name, penetration=share) for share in SHARES]
        for name in ("steady", "uncoordinated", "slot")
    }
    rows: list[Row] = [
        [f"`{name}`", *(with_interval(group, FLOW, 0) for group in its)]
        for name, its in groups.items()
    ]
    for label, (old, new) in zip(("Headway", "Control"), pairwise(groups.values()), strict=True):
        ratios = (ratio(one, other, FLOW) for one, other in zip(new[1:], old[1:], strict=True))
        rows.append([label, "", *ratios])
    return [Table(["CAVs", *(f"{share:.0%}" for share in SHARES)], rows)]


def headways() -> list[Table]:
    def saturated(road: str, name: str, headway: float) -> list[Run]:
        """Half as much again as the headway allows. The queue is not left to drain."""
        scale = round(1.5 * 3600 / headway / LANE_DEMAND_VPH, 2)
        return runs(road, name, 3, headway=headway, demand_scale=scale, drain_limit=30, step=0.2)

    headways_s = (1.8, 1.2, 0.9, 0.6)
    rows: list[Row] = [["3600 / headway", *(f"{3600 / h:,.0f}" for h in headways_s)]]
    for road in ("single-lane", "merge"):
        for name in DRIVERS[2:]:
            flows = (with_interval(saturated(road, name, h), FLOW, 0) for h in headways_s)
            rows.append([f"`{road}`, `{name}`", *flows])
    return [Table(["Headway, s", *map(str, headways_s)], rows)]


def merges() -> list[Table]:
    roads = ("merge", "single-lane", "corridor")
    rows = [row for road in roads for row in _by_measure(road, _on(road))]
    groups = _on("merge").values()
    comfort: list[Row] = [
        ["Braked hard", *(mean(group, HARD, form=".0%") for group in groups)],
        ["Inside 1.8 s", *map(inside_headway, groups)],
    ]
    return [
        Table(["", "Humans", *STEPS], rows),
        Table(["`merge`", *(f"`{name}`" for name in DRIVERS)], comfort),
    ]


def paper() -> list[Table]:
    def row(alpha: float) -> Row:
        theirs = published({"label": "ocbf", "alpha": alpha, "noise": False}).values()
        at = {} if alpha == 0.25 else {"alpha": alpha}  # the default, so that tables share runs
        groups = [runs("merge", "ocbf", demand_scale=0.5, **at)]
        groups += [runs("merge", name, **at) for name in ("ocbf", "slot")]
        cells = (mean(group, *TABLE_I) for group in groups)
        return [f"{alpha:.2f}", ", ".join(f"{value:.1f}" for value in theirs), *cells]

    header = ["α", "Published for OCBF", "`ocbf`, half the demand", "`ocbf`", "`slot`"]
    return [Table(header, [row(alpha) for alpha in ALPHAS])]


def motorways() -> list[Table]:
    usual = _on(*(kind for kind, its in KINDS.items() if its.load < 1), seeds=3)
    rows = [
        ["Seven ordinary kinds: trip", *_steps(usual, TRIP)],
        ["fuel", *_steps(usual, FUEL)],
        ["`overload`: trip", *_steps(_on("overload"), TRIP)],
    ]
    braking = ["Braked hard", *(mean(group, HARD, form=".0%") for group in usual.values())]
    return [
        Table(["", *STEPS], rows),
        Table(["The seven", *(f"`{name}`" for name in DRIVERS)], [braking]),
    ]


def jam() -> list[Table]:
    def group(name: str, **settings: object) -> list[Run]:
        return runs("jam", name, step=0.5, automated="everywhere", headway=1.2, **settings)

    slot = group("slot")
    others = [*map(group, BASELINES), group("uncoordinated", metering="alinea")]
    rows = [
        ["Trip, s", *(with_interval(each, TRIP) for each in (*others, slot))],
        ["`slot` over this", *(ratio(slot, each) for each in others), ""],
    ]
    return [Table(["", *(f"`{name}`" for name in BASELINES), "with ALINEA", "`slot`"], rows)]


def mixed() -> list[Table]:
    def row(road: str, driver: str, share: float) -> Row:
        more = {} if driver == "W99" else {"driver": driver.lower()}
        groups: dict[str, Runs] = {"human": runs(road, "human", 10, **more)}
        groups |= {
            name: runs(road, name, 10, penetration=share, **more)
            for name in (*DRIVERS[1:3], "slot")
        }
        in_all = (ratio(groups["slot"], groups["human"], key) for key in (TRIP, COST))
        return [f"`{road}`, {share:.0%} among {driver}", *_steps(groups, TRIP), *in_all]

    rows = [row("intersection", "W99", share) for share in (0.3, 0.6)]
    rows += [row("merge", "W99", share) for share in (0.1, 0.3, 0.6)]
    rows.append(row("merge", "IDM", 0.3))
    return [Table(["Trip", *STEPS[:2], STEPS[-1], "In all", "Cost in all"], rows)]


def leading() -> list[Table]:
    def row(label: str, road: str, **settings: object) -> Row:
        settings["step"] = 0.25
        fair, *slot = (
            runs(road, name, penetration=0.3, **settings, **more)
            for name, more in (
                ("uncoordinated", {}),
                ("slot", {"slot_pacing": False, "slot_platoons": False}),
                ("slot", {}),
            )
        )
        humans = runs(road, "human", **settings)
        return [label, *(with_interval(each, TRIP, 0) for each in (humans, fair, *slot))]

    rows = [
        row("`merge`, demand × 1.2, IDM", "merge", driver="idm", demand_scale=1.2),
        row("`single-lane`, × 1.3, Krauss", "single-lane", driver="krauss", demand_scale=1.3),
        row("`merge` with priority, W99", "merge", junction="priority"),
    ]
    header = ["Trip, s", "`human`", "`uncoordinated`", "`slot`, not leading", "`slot`"]
    return [Table(header, rows)]


def benchmarks() -> list[Table]:
    def row(name: str) -> Row:
        its = BENCHMARKS[name]

        def group(controller: str) -> list[Run]:
            params = {"desired_speed": its.desired_speed_mps} if controller == USUAL[0] else {}
            return runs(PUBLISHED + name, controller, drain_limit=0, stall_limit=1e6, params=params)

        unit, decimals = ("m/s", 2) if its.measure == SPEED else ("vehicles/h", 0)
        humans, best = group("human"), max(its.published, key=lambda each: each.value)
        return [
            f"`{name}`, {unit}",
            with_interval(humans, "score", decimals),
            *(ratio(group(each), humans, "score") for each in ("uncoordinated", *USUAL)),
            f"{best.value / its.published[0].value:.2f}" + " †" * bool(best.doubt),
        ]

    header = ["", "Humans", *(f"`{name}`" for name in ("uncoordinated", *USUAL)), "Published"]
    return [Table(header, [row(name) for name in BENCHMARKS])]


def vehicles() -> list[Table]:
    def row(label: str, road: str, **settings: object) -> Row:
        ideal = runs(road, "slot", **settings)
        real = runs(road, "slot", lag=0.5, resistance=True, **settings)
        return [label, with_interval(ideal), ratio(real, ideal, COST), ratio(real, ideal)]

    rows = [row(f"`{road}`", road) for road in ("intersection", "merge")]
    rows += [
        row("`merge` with noise", "merge", noise=True),
        row("`merge`, 0.5 s delay, 30% loss", "merge", delay=0.5, loss=0.3),
    ]
    return [
        Table(["`slot` on", "Cost, ideal", "Cost, real over ideal", "Trip, real over ideal"], rows)
    ]


SECTIONS = {
    each.__name__: each()
    for each in (
        *(intersection, junctions, signals, capacity, headways, merges, paper),
        *(motorways, jam, mixed, leading, benchmarks, vehicles),
    )
}
