"""The table of actuators, and the way from a torque demand to their commands."""
