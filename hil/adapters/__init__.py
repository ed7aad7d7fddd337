"""The kinds of flight software that a plant can fly, each behind `Adapter`, and the child processes that some need."""
