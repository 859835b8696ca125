"""One run: its folder, its processes and devices, and its loggers."""
