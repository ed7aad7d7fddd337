"""Each side of a run put together: its loop, its link, its log, and under `gyrostat run` its process."""
