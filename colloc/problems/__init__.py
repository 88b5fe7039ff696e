"""The right-hand side of the Bellman equation, at a batch of states."""
