"""The solvers that several laws share."""
