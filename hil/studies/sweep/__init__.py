"""Fault sweeps, and their table of failure modes."""
