"""Files for and from other tools: CSV and MCAP out, and a bench's own CSV in."""
