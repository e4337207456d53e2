"""A user's coordinator: what it is shown, and what becomes of its answers."""
