"""`otw_ensemble`: members that fail on different data, joined by their held-out errors."""
