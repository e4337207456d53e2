"""The published benchmarks of mixed traffic: their figures, and how our set-up differs."""

from typing import NamedTuple

SPEED, OUTFLOW = "mean_speed_mps", "outflow_vph"  # keys of a summary's timeline
_YAN = "Yan, Kreidieh, Vinitsky, Bayen and Wu, arXiv:2208.00268"
_VINITSKY = "Vinitsky and others, 2018, for Flow"


class Published(NamedTuple):
    """One figure of a paper."""

    method: str
    value: float
    doubt: str = ""  # why it is unconfirmed, if it is


class Benchmark(NamedTuple):
    """A shipped scenario, with what was published for it. The humans' figure comes first."""

    measure: str
    source: str
    published: tuple[Published, ...]
    differences: str
    desired_speed_mps: float  # FollowerStopper's best of a few, on seeds that are not reported
    settling_share: float = 0.5  # of the run, before it is scored


_FROM_A_PLOT = "read from a plot"
_OPEN = (
    "There, cars that could not enter were discarded, and exits were counted from 2,000 to "
    "3,000 s. Here they wait, and show as the backlog."
)
BENCHMARKS = {
    "ring": Benchmark(
        SPEED,
        _YAN,
        (Published("humans", 3.8, _FROM_A_PLOT), Published("learned", 4.75, _FROM_A_PLOT)),
        "There, the CAV was left uncontrolled for the first 200 s, and had no least gap.",
        desired_speed_mps=4.8,
    ),
    "figure-eight": Benchmark(
        SPEED,
        _VINITSKY,
        (
            Published("humans", 4.18, "not checked against the paper"),
            Published("learned", 8.26, "not checked against the paper"),
        ),
        "There, SUMO's checks of the right of way were off. Here everybody obeys it.",
        desired_speed_mps=5.5,
        settling_share=0.0,
    ),
    "ramp": Benchmark(
        OUTFLOW,
        _YAN,
        (
            Published("humans", 1500, _FROM_A_PLOT),
            Published("rule", 1680, _FROM_A_PLOT),
            Published("learned", 1680, _FROM_A_PLOT),
        ),
        f"{_OPEN} There, exactly every tenth car on the main road was a CAV. Here they are drawn.",
        desired_speed_mps=7.0,
    ),
    "bottleneck": Benchmark(
        OUTFLOW,
        _YAN,
        (
            Published("humans", 1476),
            Published("rule", 1787),
            Published("learned", 1780, _FROM_A_PLOT),
        ),
        _OPEN,
        desired_speed_mps=30.0,
    ),
    "crossing": Benchmark(
        OUTFLOW,
        _YAN,
        (
            Published("humans", 2000, _FROM_A_PLOT),
            Published("rule", 3220, _FROM_A_PLOT),
            Published("learned", 3350, _FROM_A_PLOT),
        ),
        f"{_OPEN} There, SUMO's right of way was off, and cars that collided were removed. Here "
        "everybody obeys it, and CAVs are drawn at random. That a third were CAVs is unconfirmed.",
        desired_speed_mps=13.0,
    ),
}
COMMON_DIFFERENCES = (
    "On every road, the published runs used an older SUMO, and added noise to the humans' "
    "acceleration. Ours use stock IDM and ballistic steps. Our CAVs are under the guard, so they "
    "keep their headway and may brake harder. The published rules and learned policies were each "
    "made for one road, and so is FollowerStopper's desired speed; ocbf and slot are the same on "
    "all. So compare the gains over the humans, and not the figures themselves."
)
