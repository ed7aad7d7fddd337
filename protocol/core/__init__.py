"""Mathematics, units, settings and layouts. Nothing here knows of a device or a link."""
