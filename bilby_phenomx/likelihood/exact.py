"""bilby's exact likelihood on whole tables of samples, for any model and without a search or bins."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np

from bilby_phenomx._core.types import Columns
from bilby_phenomx.likelihood.columns import as_columns, take
from bilby_phenomx.likelihood.priors import may_precess
from bilby_phenomx.likelihood.signal.calibration import Splines
from bilby_phenomx.likelihood.signal.model import SignalModel


class ExactLikelihood:
    """Nothing is marginalised. It has the methods that `conversion` looks for."""

    marginalized_parameters = ()

    def __init__(
        self, interferometers: Any, generator: Any, priors: Mapping[str, Any], reference_frame: Any, time_reference: str
    ) -> None:
        model = SignalModel(interferometers, generator, reference_frame, time_reference, may_precess(priors, None))
        model.calibration = Splines(model.interferometers, model.band)
        self._model, self.waveform_generator, self.meta_data = model, model.generator, model.meta_data

    def signal_columns(self, samples: Mapping[str, Any], workers: int = 1) -> Columns:
        """`log_likelihood` (the ratio to the noise's), each detector's share of it and SNRs, and the sky position."""
        columns = self._model.signal_columns(as_columns(samples), workers)
        failed = np.isnan(columns["log_likelihood"])
        if failed.any() and not self.waveform_generator.waveform_arguments.get("catch_waveform_errors"):
            raise self._model.templates.failure(self._model.binaries(take(as_columns(samples), failed))[0])
        columns["log_likelihood"][failed] = -np.inf
        return columns

    def postprocess(self, samples: Mapping[str, Any], workers: int = 1) -> Columns:
        return {} if "log_likelihood" in samples else self.signal_columns(samples, workers)

    def restore_priors(self, priors: MutableMapping[str, Any]) -> None:
        """There are no placeholders to replace."""
