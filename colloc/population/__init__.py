"""Many agents under one policy: simulations and distributions."""
