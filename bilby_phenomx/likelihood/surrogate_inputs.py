"""What a sampler may fit its surrogates to, for a precessing model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx.likelihood.binning.bins import Bins
from bilby_phenomx.likelihood.columns import in_chunks
from bilby_phenomx.likelihood.signal.templates import Templates
from bilby_phenomx.likelihood.spin_features import precession_features
from bilby_phenomx.likelihood.wave_features import positions, wave_features

Features = Callable[[Mapping[str, Any]], Real]


def surrogate_inputs(
    templates: Templates, bins: Bins, binaries: Callable[[Mapping[str, Any]], Real], workers: int
) -> list[Features]:
    """Functions from samples to numbers (n, feature): the spins' alone, and then with the wave's if that is quick.

    They keep their meaning if the likelihood is later given other bins.
    """
    power_j = np.abs(bins.dominant.norms_kj.sum(axis=0) * bins.reference_af[0, bins.knots_j] ** 2)
    quartiles = np.interp([0.25, 0.75], np.cumsum(power_j) / power_j.sum(), bins.dominant.frequencies_j).tolist()
    given = templates.generator.waveform_arguments.get("reference_frequency", 50.0)
    reference_frequency, where = given or templates.frequency_limits()[0], positions(bins.knots_j, power_j)

    def of_spins(binaries_n: Real) -> Real:
        return precession_features(dict(zip(templates.keys, binaries_n.T, strict=True)), reference_frequency, quartiles)

    def with_wave(binaries_n: Real) -> Real:
        def compute(part: slice) -> Any:
            return templates.dominant_polarizations(binaries_n[part], where)

        waves_n2j = np.concatenate(in_chunks(compute, len(binaries_n), len(binaries_n), workers, templates.holds_lock))
        of_wave = wave_features(waves_n2j / bins.reference_af[0, where], templates.band.frequencies_f[where])
        return np.hstack([of_spins(binaries_n), of_wave])

    both: list[Features] = [lambda samples: of_spins(binaries(samples)), lambda samples: with_wave(binaries(samples))]
    return both[:1] if templates.integrates_angles else both
