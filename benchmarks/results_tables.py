"""The tables of docs/results.md, in the order in which they are measured."""

from collections.abc import Sequence
from statistics import fmean

from benchmarks.motorways import KINDS, drawn
from benchmarks.results_cells import (
    COST,
    HARD,
    TRIP,
    Cell,
    Table,
    mean,
    ratio,
    share,
    values,
    with_interval,
)
from benchmarks.results_runs import Run
from ocbf_traci.study.paper import ALPHAS, published

FIRST_SEED = 2000  # nothing was tuned on seeds from here on
DRAWS = 2
DRIVERS = {"w99": "W99", "eidm": "EIDM", "krauss": "Krauss", "idm": "IDM", "i24": "`i24`"}
SHARES = (0, 0.1, 0.3, 0.6, 0.9, 1)
QUEUE_STANDS_S = (200, 600)
TABLE_I = ("mean.travel_time_s", "mean.energy", "mean.objective")
MEASURES = ("Time, s", "Wait, s", "Energy", "Fuel, ml", "Objective with the wait", "Braked hard")


def runs(road: str, controller: str, seeds: int, **settings: object) -> list[Run]:
    if settings.get("driver") == "w99":  # the default, so that tables share these runs
        del settings["driver"]
    return [Run.of(road, FIRST_SEED + k, controller=controller, **settings) for k in range(seeds)]


def measures(group: Sequence[Run]) -> list[Cell]:
    keys = ("travel_time_s", "entry_wait_s", "energy", "fuel_ml")
    return [*(mean(group, f"mean.{key}") for key in keys), with_interval(group), share(group)]


def motorways() -> list[Table]:
    drivers = (
        ("human", {}),
        ("slot", {}),
        ("ocbf", {}),
        ("ocbf", {"class_k": "gentle"}),
        ("slot", {"penetration": 0.3}),
    )

    def columns(kinds: Sequence[str]) -> list[list[Run]]:
        return [[r for k in kinds for r in runs(k, name, DRAWS, **more)] for name, more in drivers]

    def described(kind: str) -> str:
        draws = [drawn(kind, FIRST_SEED + k) for k in range(DRAWS)]
        return "; ".join(f"{d.lanes}, {d.demand_vph:.0f}, {d.step_s:g}" for d in draws)

    def row(label: str, about: str, own: list[Run], *others: list[Run]) -> list[str | Cell]:
        return [label, about, mean(own, TRIP), *(ratio(other, own) for other in others)]

    usual = [kind for kind in KINDS if kind != "overload"]
    own, *others = columns(usual)
    jammed = columns(["overload"])
    spaced = runs("overload", "human", DRAWS, at_the_headway=True)
    trips = [
        *(row(f"`{kind}`", described(kind), *columns([kind])) for kind in usual),
        ["**Geometric mean**", "", "", *(ratio(other, own) for other in others)],
        ["Worst single run", "", "", *(ratio(other, own, over=max) for other in others)],
        row("`overload`", described("overload"), *jammed),
        row("`overload`, against drivers at 1.8 s", "", spaced, *jammed[1:]),
    ]
    braking = [
        ["Below overload", *map(share, [own, *others])],
        ["`overload`", *map(share, jammed)],
    ]
    names = ["`slot`", "`ocbf`", "`ocbf`, gentle", "`slot`, 30% CAVs"]
    return [
        Table(["Road", "Lanes, vehicles/h, step in s", "Humans' trip, s", *names], trips),
        Table(["Braked hard", "Humans", *names], braking),
    ]


def roads() -> list[Table]:
    def discharge(got: list[dict]) -> str:
        start_s, end_s = QUEUE_STANDS_S
        exits = [sum(start_s <= at < end_s for at in summary["exits_s"]) for summary in got]
        return " and ".join(f"{3600 * count / (end_s - start_s):,.0f}" for count in exits)

    rows = []
    for road in ("corridor", "intersection", "single-lane"):
        for name, label in (("slot", "`slot`"), ("ocbf", "`ocbf`"), ("human", "Humans")):
            seeds = 10 if road == "corridor" and name != "ocbf" else 3
            rows.append([f"`{road}`", label, str(seeds), *measures(runs(road, name, seeds))])
    by_seed = [
        [label, *(mean([run], COST) for run in runs("corridor", name, 10))]
        for name, label in (("slot", "`slot`"), ("human", "Humans"))
    ]
    crowded = runs("corridor", "slot", 2, demand_scale=1.5)
    return [
        Table(["Road", "Driver", "Seeds", *MEASURES], rows),
        Table(["`corridor`, seed", *(str(FIRST_SEED + k) for k in range(10))], by_seed),
        Table(
            ["`corridor` at 1.5 times the demand", "Discharge on two seeds, vehicles/h", "Wait, s"],
            [["`slot`", Cell(discharge, crowded), mean(crowded, "mean.entry_wait_s")]],
        ),
    ]


def merge() -> list[Table]:
    def inside_headway(got: list[dict]) -> str:
        broke, vehicles = values(got, "safety.headway_violations"), values(got, "vehicles.entered")
        return f"{sum(broke) / sum(vehicles):.0%}"

    groups = {f"`{name}`": runs("merge", name, 10) for name in ("slot", "ocbf", "cbf")}
    groups["`ocbf`, gentle"] = runs("merge", "ocbf", 10, class_k="gentle")
    for name in ("w99", "eidm", "i24"):
        groups[f"Humans, {DRIVERS[name]}"] = runs("merge", "human", 10, driver=name)
    groups["Humans, ACC held to 1.8 s"] = runs(
        "merge", "human", 10, driver="acc", driver_headway=1.8
    )
    rows = [[name, *measures(group), Cell(inside_headway, group)] for name, group in groups.items()]
    return [Table(["Driver", *MEASURES, "Broke the headway"], rows)]


def paper() -> list[Table]:
    def row(name: str, alpha: float, demand: str, group: list[Run]) -> list[str | Cell]:
        theirs = list(published({"label": "ocbf", "alpha": alpha, "noise": False}).values())

        def differences(got: list[dict]) -> str:
            pairs = zip(TABLE_I, theirs, strict=True)
            return ", ".join(f"{fmean(values(got, key)) / to - 1:+.0%}" for key, to in pairs)

        cells = [mean(group, *TABLE_I, form=".2f"), Cell(differences, group)]
        return [f"`{name}`", f"{alpha:.2f}", demand, ", ".join(f"{v:.2f}" for v in theirs), *cells]

    half = {"demand_scale": 0.5, "duration": 1200}
    rows = [row("ocbf", a, "half", runs("merge", "ocbf", 2, alpha=a, **half)) for a in ALPHAS]
    for name in ("ocbf", "slot"):
        rows.append(row(name, 0.25, "full", [Run.of("merge", 0, controller=name, duration=3600)]))
    return [
        Table(["Controller", "α", "Demand", "Published for OCBF", "Measured", "Difference"], rows)
    ]


def mixed(controller: str, seeds: int) -> list[Table]:
    def group(driver: str, cavs: float) -> list[Run]:
        if cavs == 0:
            return runs("merge", "human", seeds, driver=driver)
        if cavs == 1:
            return runs("merge", controller, seeds)
        return runs("merge", controller, seeds, driver=driver, penetration=cavs)

    header = [f"{cavs:.0%}" for cavs in SHARES]
    costs, braking = [], []
    for driver, label in DRIVERS.items():
        groups = [group(driver, cavs) for cavs in SHARES]
        costs.append([label, *map(with_interval, groups)])
        braking.append([label, *(share(each, f"by_kind.human.{HARD}") for each in groups[:-1])])
    return [
        Table(["Objective with the wait, by share of CAVs", *header], costs),
        Table(["Humans who braked hard, by share of CAVs", *header[:-1]], braking),
    ]


def mixed_roads() -> list[Table]:
    rows = []
    for road, seeds in (("corridor", 10), ("intersection", 10)):
        alone, among = runs(road, "human", seeds), runs(road, "slot", seeds, penetration=0.3)
        trips = [mean(alone, TRIP), mean(among, TRIP), ratio(among, alone)]
        braking = [share(each, f"by_kind.human.{HARD}") for each in (alone, among)]
        rows.append([f"`{road}`", str(seeds), *trips, *braking])
    header = ["Road", "Seeds", "Trip of humans alone, s", "With 30% CAVs, s", "Ratio"]
    return [Table([*header, "Humans who braked hard, alone", "With 30% CAVs"], rows)]


def link() -> list[Table]:
    def both(**settings: object) -> list[list[Run]]:
        return [runs("merge", name, 2, duration=300, **settings) for name in ("ocbf", "slot")]

    cases = {
        "A perfect link": {},
        "`--delay 0.1 --loss 0.05`": {"delay": 0.1, "loss": 0.05},
        "`--delay 0.5 --loss 0.3`": {"delay": 0.5, "loss": 0.3},
        "`--set 'blackouts=[[150,10]]'`": {"blackouts": [[150, 10]]},
        "`--noise`": {"noise": True},
        "`--trigger event`": {"trigger": "event"},
    }
    rows = [[label, *(mean(g, COST) for g in both(**case))] for label, case in cases.items()]
    for label, key in (("QPs", "control.qps"), ("Messages", "control.messages")):
        pairs = zip(both(trigger="event"), both(), strict=True)
        rows.append([f"{label} with events, over those without", *(ratio(*p, key) for p in pairs)])
    return [Table(["Objective with the wait", "`ocbf`", "`slot`"], rows)]


def switches() -> list[Table]:
    keys = ("slot_lane_choice", "slot_revision", "slot_reordering")
    groups = [runs("merge", "slot", 2), *(runs("merge", "slot", 2, **{key: False}) for key in keys)]
    row = ["Objective with the wait", *(mean(group, COST, form=".2f") for group in groups)]
    return [Table(["Switched off", "Nothing", *(f"`{key}`" for key in keys)], [row])]


SECTIONS = {
    "motorways": motorways(),
    "roads": roads(),
    "paper": paper(),
    "merge": merge(),
    "mixed-roads": mixed_roads(),
    "mixed-slot": mixed("slot", 10),
    "link": link(),
    "switches": switches(),
    "mixed-ocbf": mixed("ocbf", 10),
}
