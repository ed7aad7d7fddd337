"""The body, the integrator, and the effects that carry momentum."""
