"""What a run leaves behind: its rows, the signals and measures taken from them, its log and its result."""
