"""The plant's loop and the flight software's, and the runners that open all that each needs."""
