"""Batches of runs, and their statistics."""

DEFAULT_SEEDS = 5
