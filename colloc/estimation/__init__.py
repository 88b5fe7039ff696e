"""Sensitivities, calibration, estimation and sweeps."""
