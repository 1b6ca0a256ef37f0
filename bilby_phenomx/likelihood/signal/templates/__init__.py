"""What the likelihood knows of a waveform model."""
