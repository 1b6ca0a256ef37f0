"""The output folder, and the results in it."""
