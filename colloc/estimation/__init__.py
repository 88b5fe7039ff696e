"""Derivatives in parameters, calibration, estimation and sweeps."""
