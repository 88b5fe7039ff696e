"""After solving: simulation, distributions, diagnostics, refinement, plots and storage."""
