"""What turns manoeuvres into a mission: modes, fault detection and telecommands."""
