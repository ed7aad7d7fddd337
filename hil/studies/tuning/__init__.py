"""Multi-objective tuning."""
