"""Find where the posterior lies, and fit the bins to it."""
