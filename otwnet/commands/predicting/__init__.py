"""What `otwnet predict` keeps of the series that pass through it."""
