"""A model along a recording: its segments, its bouts, and samples as they arrive."""
