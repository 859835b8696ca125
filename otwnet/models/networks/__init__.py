"""What `model=` picks: features and a head, as one module."""
