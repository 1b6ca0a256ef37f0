"""Let a likelihood that release 0.1.0 pickled, as dynesty's checkpoints do, be read although its modules have moved.

Its parts are read as plain holders of attributes. The likelihood then builds itself again from the data and the
priors that they hold.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from bilby_phenomx.likelihood.signal import calibration

_RETIRED = {
    "amplitude": "Amplitude AmplitudePrior",
    "arrival": "TimeIntegral",
    "band": "Band",
    "bins": "Bins",
    "calibration_proposal": "CalibrationProposal",
    "data_checks.record": "DataChecks",
    "estimator": "ExtrinsicPrior",
    "extrinsic": "ExtrinsicAxes",
    "fitting": "Fit",
    "integrator": "Integrator",
    "knots": "Layout",
    "marginalizer": "Marginalizer",
    "model": "SignalModel Signals",
    "network": "Network",
    "partition": "Partition",
    "peaks": "Peaks",
    "search": "Candidates",
    "series": "Summary",
    "space": "Space",
    "sums": "Sums",
    "templates": "CompiledTemplates GeneratorTemplates _unchanged _by_sequence_model _by_bin_edges _by_frequency_array",
}
_STILL_PACKAGES = ("extrinsic", "search")


class _Retired:
    def __new__(cls, *fields: Any) -> "_Retired":
        return super().__new__(cls)


def register_retired_modules() -> None:
    # Calibration curves are kept as they were, since the files that they came from are not recorded.
    sys.modules[f"{__package__}.calibration"] = calibration
    for name, members in _RETIRED.items():
        path = f"{__package__}.{name}"
        module = importlib.import_module(path) if name in _STILL_PACKAGES else ModuleType(path)
        vars(sys.modules.setdefault(path, module)).update(dict.fromkeys(members.split(), _Retired))


def shared_arguments(state: dict[str, Any]) -> dict[str, Any]:
    """The arguments that both constructors take, from the attributes of a pickled likelihood."""
    names = "interferometers", "waveform_generator", "priors", "tolerance", "reference_frame", "time_reference"
    return {name: state[name] for name in names} | {"fiducial_parameters": state["_space"].fiducial}
