"""What the user declares, with its validation, wiring and derivatives."""
