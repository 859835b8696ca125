"""Linear heads that are solved in closed form, and calibrated on what they left out."""
