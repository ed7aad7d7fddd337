"""The tables of a scenario that only the plant is told."""
