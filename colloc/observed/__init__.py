"""The probability of observed choices, measurements and moves."""
