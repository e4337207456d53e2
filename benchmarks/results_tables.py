"""The tables of docs/results.md, in the order in which they are measured."""

from benchmarks.motorways import KINDS
from benchmarks.results_cells import (
    COST,
    FLOW,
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
from benchmarks.results_runs import FIRST_SEED, Run, Study
from ocbf_traci.comparison.paper import published
from ocbf_traci.study.paper import ALPHAS

SEEDS = 5
SHORT = {"duration": 300, "step": 0.2}
LABELS = {"human": "Humans", "steady": "`steady`", "ocbf": "`ocbf`", "slot": "`slot`"}
LANE_DEMAND_VPH = 1600  # on `merge` and `single-lane`, for each lane that leaves
TABLE_I = ("mean.travel_time_s", "mean.energy", "mean.objective")

CAPACITY = Study(
    "capacity",
    "--scenario single-lane --controllers slot steady --driver krauss --demand-scale 3 "
    "--duration 150 --set step=0.2 headway=1.2 platoon_headway=0.9 "
    "--vary penetration=0.25,0.5,0.75,1",
)
SIGNALS = Study(
    "signals",
    "--scenario intersection --controllers slot --set step=0.2 "
    "--vary signals=fixed,actuated,off penetration=0.25,0.5,0.75,1",
)
SHARES = (0, 0.25, 0.5, 0.75, 1)


def runs(road: str, controller: str, seeds: int = SEEDS, **settings: object) -> list[Run]:
    return [Run.of(road, FIRST_SEED + k, controller=controller, **settings) for k in range(seeds)]


def capacity() -> list[Table]:
    def row(name: str) -> list[str | Cell]:
        groups = (CAPACITY.runs(controller=name, penetration=cavs) for cavs in SHARES)
        return [LABELS[name], *(with_interval(group, FLOW, ",.0f") for group in groups)]

    return [Table(["CAVs", *(f"{cavs:.0%}" for cavs in SHARES)], [row("steady"), row("slot")])]


def signals() -> list[Table]:
    rows = []
    for choice, label in (("fixed", "Fixed"), ("actuated", "Actuated"), ("off", "None")):
        groups: list[Runs] = [SIGNALS.runs(signals=choice, penetration=cavs) for cavs in SHARES]
        groups.append(runs("intersection", "steady", signals=choice, step=0.2))
        rows.append([label, *(with_interval(group, TRIP) for group in groups)])
    return [Table(["Signal", *(f"{cavs:.0%}" for cavs in SHARES), "All `steady`"], rows)]


def merge() -> list[Table]:
    groups = {label: runs("merge", name) for name, label in LABELS.items()}
    groups["ACC at 1.8 s"] = runs("merge", "human", driver="acc", driver_headway=1.8)
    rows = [
        [
            label,
            *(mean(group, f"mean.{key}") for key in ("travel_time_s", "energy", "fuel_ml")),
            with_interval(group),
            mean(group, HARD, form=".0%"),
            inside_headway(group),
        ]
        for label, group in groups.items()
    ]
    header = ["Driver", "Time, s", "Energy", "Fuel, ml", "Cost", "Braked hard", "Inside 1.8 s"]
    return [Table(header, rows)]


def roads() -> list[Table]:
    rows = []
    for road in ("merge", "single-lane", "corridor", "intersection"):
        human, steady, *driven = (runs(road, n, **SHORT if road != "merge" else {}) for n in LABELS)
        for label, key in ((f"`{road}`: cost", COST), ("trip, s", TRIP)):
            gains = [ratio(steady, human, key), *(ratio(each, steady, key) for each in driven)]
            rows.append([label, with_interval(human, key), *gains])
    return [Table(["Road", "Humans", "Automation", "Control, `ocbf`", "Control, `slot`"], rows)]


def headways() -> list[Table]:
    def saturated(road: str, name: str, headway: float) -> list[Run]:
        """Half as much again as the headway allows. The queue is not left to drain."""
        scale = round(1.5 * 3600 / headway / LANE_DEMAND_VPH, 2)
        short = {"duration": 120, "drain_limit": 30, "step": 0.2}
        return runs(road, name, 3, headway=headway, demand_scale=scale, **short)

    headways_s = (1.8, 1.2, 0.9, 0.6)
    rows: list[list[str | Cell]] = [["3600 / headway", *(f"{3600 / h:,.0f}" for h in headways_s)]]
    for name in ("slot", "ocbf"):
        for road in ("single-lane", "merge"):
            flows = (with_interval(saturated(road, name, h), FLOW, ",.0f") for h in headways_s)
            rows.append([f"`{name}`, `{road}`", *flows])
    return [Table(["Headway, s", *map(str, headways_s)], rows)]


def motorways() -> list[Table]:
    drivers = (
        ("human", {}),
        ("steady", {}),
        ("ocbf", {}),
        ("slot", {}),
        ("slot", {"headway": 1.2}),
    )

    def columns(*kinds: str) -> list[list[Run]]:
        return [[r for k in kinds for r in runs(k, name, 2, **more)] for name, more in drivers]

    def row(label: str, human: Runs, steady: Runs, *driven: Runs) -> list[str | Cell]:
        return [label, ratio(steady, human), *(ratio(each, steady) for each in driven)]

    usual = [kind for kind, its in KINDS.items() if its.load < 1]
    rows = [row(f"`{kind}`", *columns(kind)) for kind in usual]
    rows += [row("**All seven**", *columns(*usual)), row("`overload`", *columns("overload"))]
    controls = ["`ocbf`", "`slot`", "`slot`, 1.2 s"]
    braking = ["Braked hard", *(mean(group, HARD, form=".0%") for group in columns(*usual))]
    return [
        Table(["Trip", "Automation", *(f"Control, {name}" for name in controls)], rows),
        Table(["All seven", "Humans", "`steady`", *controls], [braking]),
    ]


def jam() -> list[Table]:
    def group(name: str, **settings: object) -> list[Run]:
        return runs("jam", name, 4, step=0.5, automated="everywhere", headway=1.2, **settings)

    slot = group("slot")
    others = [group("human"), group("steady"), group("steady", metering="alinea")]
    rows = [
        ["Trip, s", *(mean(each, TRIP) for each in (*others, slot))],
        ["`slot`'s trip over this", *(ratio(slot, each) for each in others), ""],
    ]
    return [Table(["", "Humans", "`steady`", "`steady` with ALINEA", "`slot`"], rows)]


def mixed() -> list[Table]:
    def row(
        road: str, driver: str, cavs: float, name: str, seeds: int, **more: object
    ) -> list[str | Cell]:
        more |= {} if driver == "W99" else {"driver": driver.lower()}
        alone = runs(road, "human", seeds, **more)
        steady, driven = (runs(road, n, seeds, penetration=cavs, **more) for n in ("steady", name))
        ratios = (ratio(group, alone, key) for key in (TRIP, COST) for group in (steady, driven))
        return [f"`{road}`, {driver}, {cavs:.0%} `{name}`", str(seeds), *ratios]

    rows = [
        row("intersection", "W99", 0.3, "slot", 20, step=0.2),
        row("merge", "W99", 0.1, "slot", 20, duration=300),
        row("merge", "W99", 0.5, "slot", SEEDS, **SHORT),
        row("merge", "W99", 0.5, "ocbf", SEEDS, **SHORT),
        row("merge", "IDM", 0.5, "slot", SEEDS, **SHORT),
    ]
    measures = [f"{what}, {who}" for what in ("Trip", "Cost") for who in ("`steady`", "controlled")]
    return [Table(["Over humans alone", "Seeds", *measures], rows)]


def vehicles() -> list[Table]:
    def row(label: str, road: str, **settings: object) -> list[str | Cell]:
        ideal = runs(road, "slot", 3, **SHORT, **settings)
        real = runs(road, "slot", 3, lag=0.5, resistance=True, **SHORT, **settings)
        return [label, with_interval(ideal), ratio(real, ideal, COST), ratio(real, ideal)]

    rows = [row(f"`{road}`", road) for road in ("single-lane", "corridor", "intersection", "merge")]
    rows += [
        row("with noise", "merge", noise=True),
        row("among 50% humans", "merge", penetration=0.5),
        row("0.5 s delay, 30% loss", "merge", delay=0.5, loss=0.3),
    ]
    return [
        Table(["`slot` on", "Cost, ideal", "Cost, real over ideal", "Trip, real over ideal"], rows)
    ]


def paper() -> list[Table]:
    def row(alpha: float) -> list[str | Cell]:
        theirs = published({"label": "ocbf", "alpha": alpha, "noise": False}).values()
        at = {} if alpha == 0.25 else {"alpha": alpha}  # the default, so that tables share runs
        groups = [runs("merge", "ocbf", 2, demand_scale=0.5, **at)]
        groups += [runs("merge", name, 2, **at) for name in ("ocbf", "slot")]
        cells = (mean(group, *TABLE_I, form=".2f") for group in groups)
        return [f"{alpha:.2f}", ", ".join(f"{value:.2f}" for value in theirs), *cells]

    header = ["α", "Published for OCBF", "`ocbf`, half the demand", "`ocbf`", "`slot`"]
    return [Table(header, [row(alpha) for alpha in ALPHAS])]


SECTIONS = {
    each.__name__: each()
    for each in (capacity, signals, merge, roads, headways, motorways, jam, mixed, vehicles, paper)
}
