"""The report of a study."""

from ocbf_traci.report.study.write import write_study_report

__all__ = ["write_study_report"]
