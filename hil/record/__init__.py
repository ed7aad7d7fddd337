"""Storage: the rows and events of a run, on their way to a log and back from one."""
