"""Stability margins of flight software that is treated as a black box. See `docs/methods/margins.md`."""
