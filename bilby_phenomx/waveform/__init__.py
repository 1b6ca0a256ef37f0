"""IMRPhenomXAS (arXiv:2001.11412), with or without tides, as functions on arrays. Needs neither bilby nor LAL."""

from bilby_phenomx.waveform.arrays import amplitude_and_phase, polarizations, remnant_mass_and_spin
from bilby_phenomx.waveform.time_domain import time_domain_polarizations

__all__ = ["amplitude_and_phase", "polarizations", "remnant_mass_and_spin", "time_domain_polarizations"]
