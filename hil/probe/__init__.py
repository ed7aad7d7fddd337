"""`gyrostat probe`: puts someone's peer through its paces, and says what to fix."""
