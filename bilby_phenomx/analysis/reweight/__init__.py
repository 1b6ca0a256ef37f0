"""Take a finished result to another waveform model or prior."""

from bilby_phenomx.analysis.reweight.run import reweight_result

__all__ = ["reweight_result"]
