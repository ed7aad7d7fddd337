"""The surroundings, in orbit or in a laboratory, and the torques that they cause."""
