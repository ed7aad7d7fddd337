"""Many runs at once: Monte Carlo campaigns and multi-objective tuning."""
