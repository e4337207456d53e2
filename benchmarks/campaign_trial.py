"""Run one case of the campaign, and judge it."""

from pathlib import Path

from benchmarks.campaign_cases import Case, forget_whims, write_case
from benchmarks.campaign_plain import judge_plain
from ocbf_traci.errors import OcbfError
from ocbf_traci.runner import Result, run_settings
from ocbf_traci.scenario.load import load_settings
from testbed.causes import name_cause
from testbed.faults import Finding, findings, has_handovers, read_evidence, worst_fault
from testbed.judge import judge

# A deadlocked case ends early. The longest planned wait is a breakdown of 70 s.
LIMITS = {"stall_limit": 90, "drain_limit": 3600}


def run_case(case: Case, folder: Path, plain: bool = False) -> Finding:
    """Each kind of finding is a list of sentences. One that fails has a `cause` too.

    With `plain`, it also has plain SUMO's own finding under that name.
    """
    source = write_case(case, folder / "input")
    for log in (False, True):
        forget_whims()
        try:
            settings = load_settings(
                **source, **case.settings, **LIMITS, fcd=True, fcd_format="csv", log=log
            )
            result = run_settings(settings, folder / "run", overwrite=True, report=False)
        except OcbfError as error:
            return {"errors": [str(error)]}
        finding = _judged(result)
        # The log is dear, so it is made only to learn which CAVs were handed over.
        if not (worst_fault(finding) and has_handovers(result)):
            break
    if plain and worst_fault(finding):
        finding["plain"] = judge_plain(result)
    return finding


def _judged(result: Result) -> Finding:
    evidence = read_evidence(result)
    verdict = judge(*evidence)
    finding = findings(result, verdict)
    if kind := worst_fault(finding):
        finding["cause"] = name_cause(kind, verdict, evidence)._asdict()
    return finding
