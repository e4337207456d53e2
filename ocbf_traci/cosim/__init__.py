"""Read and command SUMO. Nothing here decides how a vehicle drives."""
