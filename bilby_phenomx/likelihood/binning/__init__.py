"""Relative binning: inner products from a waveform's values at a few frequencies."""
