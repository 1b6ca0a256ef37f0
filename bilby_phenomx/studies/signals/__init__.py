"""Signals to inject or compare with: from our model, from LALSuite, or from numerical relativity."""
