"""The executive, and the telecommands that it carries out."""
