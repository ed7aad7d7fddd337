"""Orbits, frames, the Sun and the field."""
