"""What a network is asked to predict. No other code knows what a target is."""
