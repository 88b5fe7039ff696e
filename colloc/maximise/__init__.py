"""The search for the best continuous controls in a batch of problems."""
