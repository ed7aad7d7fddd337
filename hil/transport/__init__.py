"""The two run loops, one for each side, and the clock and link handling around them."""
