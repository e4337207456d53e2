"""From the files that a user names to the files that SUMO loads."""
