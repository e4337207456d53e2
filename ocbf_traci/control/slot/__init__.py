"""The slot controller: least-energy arcs, and their tracking."""
