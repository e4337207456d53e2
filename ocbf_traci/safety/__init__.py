"""All that keeps a vehicle safe: the safe set, and the guard that applies it."""
