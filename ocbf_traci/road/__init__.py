"""Lanes, conflicts, zones and paths, read from a SUMO network."""
