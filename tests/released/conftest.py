collect_ignore = ["samples"]  # a released example has tests of its own
