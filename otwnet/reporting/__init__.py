"""Tables and plots: plain values in, files out."""
