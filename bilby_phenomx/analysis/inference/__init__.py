"""Build the likelihood of a problem, and sample it."""
