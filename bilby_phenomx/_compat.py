"""Every use of a private name of bilby, bilby_pipe or numba. Each fails loudly if the name is gone."""
