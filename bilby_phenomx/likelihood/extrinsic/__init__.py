"""The Monte Carlo integral over sky position, orientation, time and calibration."""
