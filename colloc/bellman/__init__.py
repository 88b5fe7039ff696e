"""What all methods share: the objective, the max step, policy evaluation and the solution."""
