"""Telemetry as other people saved it: from their files, through a mapping, to the cycles of a replay."""
