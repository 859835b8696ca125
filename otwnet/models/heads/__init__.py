"""A matrix in; outputs, and outputs for rows that were held out. Heads know nothing of series."""
