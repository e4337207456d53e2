"""Batches of runs, and their statistics."""
