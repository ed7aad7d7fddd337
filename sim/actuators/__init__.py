"""One file for each kind of actuator."""
