"""Measurement, and the files of a run."""
