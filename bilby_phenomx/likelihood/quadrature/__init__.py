"""Deterministic integrals over distance, phase, arrival time and calibration curves."""
