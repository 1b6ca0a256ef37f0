"""The package's records in a bilby result: how they are written, and the verdict that is read from them."""
