"""Replay: feed recorded telemetry to a flight software, and compare its commands with the recorded ones."""
