"""Read an ini, find the files that it names, and check its options."""
