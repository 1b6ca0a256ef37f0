"""Build and check what is to be analysed: the data, the priors and the waveform generator."""
