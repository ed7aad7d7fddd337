"""The user's flight software, started by Gyrostat. It has a process of its own, so it cannot take the run with it."""
