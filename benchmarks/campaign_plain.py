"""Plain SUMO on a run's own files, judged as the run was."""

from pathlib import Path

from ocbf_traci.runner import Result
from testbed.faults import Finding, read_evidence
from testbed.judge import judge
from testbed.judge_blame import STANDING_MPS

PREFIX = "replay-"  # run.sumocfg puts it before the name of each output
LOOK_EVERY_S = 5.0


def judge_plain(result: Result) -> Finding:
    """The vehicles that were CAVs answer for what they did in the same places."""
    is_locked = _replay(result.out / "sumo", result)
    finding = dict(vars(judge(*read_evidence(result, PREFIX))))
    del finding["scenes"]
    missing = result.summary["vehicles"]["demanded"] - finding["vehicles"]
    finding["never_entered"] = ["a vehicle is not in the trajectories"] * missing
    return finding | {"deadlocks": ["every vehicle stands still"] * is_locked}


def _replay(folder: Path, result: Result) -> bool:
    """Run to the end, within the run's own limits. Gives whether it ended in a standstill."""
    import libsumo

    settings = result.settings
    last_s = max((vehicle["arrival_s"] or 0.0 for vehicle in result.vehicles), default=0.0)
    files = {"configuration-file": "run.sumocfg", "fcd-output": "fcd.csv", "error-log": "sumo.log"}
    words = [f"--{option}={folder / name}" for option, name in files.items()]
    libsumo.start(["sumo", *words, "--no-warnings", "--no-step-log"])
    try:
        simulation, vehicles, moved_s = libsumo.simulation, libsumo.vehicle, 0.0
        while simulation.getMinExpectedNumber():
            libsumo.simulationStep(simulation.getTime() + LOOK_EVERY_S)
            now_s, speeds = simulation.getTime(), [*map(vehicles.getSpeed, vehicles.getIDList())]
            if not speeds or max(speeds) >= STANDING_MPS:
                moved_s = now_s
            if now_s > moved_s + settings.stall_limit:
                return True
            if now_s > last_s + settings.drain_limit:
                break
        return False
    finally:
        libsumo.close()
