"""Scenario files: their model, and how they are found, combined and overridden."""
