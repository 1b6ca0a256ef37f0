"""The study of mismatches between signals and models."""
