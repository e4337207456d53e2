"""What runs in each CAV: its controller, its guard and its radio. Imports nothing of SUMO."""
