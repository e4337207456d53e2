"""Trajectories, barriers, the QP and the guard. Imports nothing of SUMO."""
