"""The modes: their transitions, the watch on their progress, and the script of the open-loop mode."""
