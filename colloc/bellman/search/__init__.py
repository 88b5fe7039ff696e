"""The max step. Searches see only a function of shares: positions in each interval, 0 to 1."""
