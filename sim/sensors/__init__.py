"""One file for each sensor's ideal reading. `signal` adds the errors and faults that all have in common."""
