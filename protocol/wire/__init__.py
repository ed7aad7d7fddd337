"""The messages, their bytes, and the frames that carry them on a byte stream."""
