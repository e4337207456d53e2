"""Spare a study's runs the start of a process each, in tests that are about something else."""

import pickle

from ocbf_traci.own_code import OwnCode
from ocbf_traci.runner import run_settings
from ocbf_traci.settings import Settings
from ocbf_traci.study import batch
from ocbf_traci.study.process import Outcome


def share_this_process(monkeypatch):
    """SUMO still makes every run, but its output files are not kept."""
    monkeypatch.setattr(batch, "run_locally", _run_here)
    monkeypatch.setattr("ocbf_traci.cli.compare.stop_gently_on_signals", lambda: None)


def leave_pdfs_empty(monkeypatch):
    """Embedding their fonts is slow. The PNG of each figure is still drawn."""
    name = "matplotlib.backends.backend_pdf.FigureCanvasPdf.print_pdf"
    monkeypatch.setattr(name, lambda *_, **__: None)


def _run_here(jobs, processes):
    for job in jobs:
        code = {key: OwnCode(pickle.loads(it), job.settings[key]) for key, it in job.code.items()}
        result = run_settings(Settings(**job.settings | code), None, report=False)
        yield Outcome(
            job.run, summary=result.summary, vehicles=result.vehicles, computing=result.computing
        )
