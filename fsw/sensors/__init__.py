"""From telemetry to the observations that navigation takes."""
