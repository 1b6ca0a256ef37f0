"""Signals to inject or compare with: from our model, from LALSuite, or from numerical relativity."""

# Pickles and inis of release 0.1.0 name the function by this module.
from bilby_phenomx.studies.signals.sources import binary_black_hole_signal

__all__ = ["binary_black_hole_signal"]
