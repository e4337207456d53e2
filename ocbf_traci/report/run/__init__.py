"""The report of one run."""

from ocbf_traci.report.run.write import write_run_page, write_run_report

__all__ = ["write_run_page", "write_run_report"]
