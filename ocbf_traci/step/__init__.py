"""The arithmetic of one step. Nothing here keeps state, or knows of SUMO, zones or radio."""
