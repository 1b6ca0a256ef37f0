"""The signal that each detector sees, and its exact inner products with the data."""
