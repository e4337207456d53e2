"""The values that the paper publishes in its Table I."""

from ocbf_traci.comparison.axes import Row

_VISSIM = "human w99"  # W99 is Vissim's motorway model
_COLUMNS = ("published_travel_time_s", "published_energy", "published_objective")
# Xiao, Cassandras and Belta, Table I, by method, α and noise.
_PUBLISHED = {
    ("cbf", 0.25, False): (14.7539, 19.7241, None),
    (_VISSIM, 0.01, False): (31.5351, 17.0415, 19.2993),
    ("ocbf", 0.01, False): (22.6763, 6.7674, 8.4458),
    ("ocbf", 0.01, True): (22.7636, 8.8133, 10.4780),
    (_VISSIM, 0.25, False): (31.5351, 17.0415, 73.4767),
    ("ocbf", 0.25, False): (16.1588, 9.6914, 38.3694),
    ("ocbf", 0.25, True): (16.1811, 11.2944, 39.6146),
    (_VISSIM, 0.4, False): (31.5351, 17.0415, 107.3404),
    ("ocbf", 0.4, False): (14.4820, 14.6545, 53.3915),
    ("ocbf", 0.4, True): (14.4996, 16.4412, 54.5177),
}


def published(row: Row) -> dict[str, float | None]:
    """Table I's values for a row of summary.csv. They are empty where the table has no such row."""
    values = _PUBLISHED.get((row["label"], row["alpha"], row["noise"]), (None, None, None))
    return dict(zip(_COLUMNS, values, strict=True))
