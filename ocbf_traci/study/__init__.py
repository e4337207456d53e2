"""Batches of runs, and their statistics."""

DEFAULT_SEEDS = 5
# Options that stand for --vary with one setting.
SHORT_FORMS = {
    "controllers": "controller",
    "alphas": "alpha",
    "drivers": "driver",
    "demand_scales": "demand_scale",
    "penetrations": "penetration",
    "delays": "delay",
    "losses": "loss",
    "triggers": "trigger",
}
