"""How messages travel and when a tick happens: endpoints, schedules, the command hold, and the health of a link."""
