"""The judge: what was ordered, the signals of a run, the checks on them and the result. It reads no file."""
