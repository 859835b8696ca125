"""The parts of Sliding OTW-Net around its layer."""
