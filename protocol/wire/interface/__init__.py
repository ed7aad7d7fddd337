"""A peer's own messages, as an interface file describes them. They take the place of our protocol."""
