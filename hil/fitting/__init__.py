"""Fits the plant to a recording. Each part of the vehicle is a small problem of robust least squares."""
