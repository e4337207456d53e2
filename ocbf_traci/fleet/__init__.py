"""A CAV's step, its radio, and taking it over and handing it back."""
