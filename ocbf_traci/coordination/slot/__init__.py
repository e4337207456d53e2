"""The slot coordinator: it reserves each vehicle's way through a zone."""
