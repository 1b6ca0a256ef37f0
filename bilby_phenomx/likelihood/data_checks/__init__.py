"""Tests of what the likelihood assumes: that the data are a signal plus Gaussian noise with the given PSD."""

from bilby_phenomx.likelihood.data_checks.checks import DataChecks

__all__ = ["DataChecks"]
