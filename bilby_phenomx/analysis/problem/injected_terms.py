"""Refuse an injection whose tides or deviations would not reach its signal.

bilby drops, without a word, every parameter that the source model does not name.
"""

from collections.abc import Collection

import bilby
import pandas as pd
from bilby_pipe.utils import get_function_from_string_path

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx.analysis.ini.method import is_stock, is_tidal, name_in
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.data.injection_tides import given_tides, has_tides, nonzero_columns, tidal_names
from bilby_phenomx.errors import InputError

_PLAIN_GENERATORS = ("WaveformGenerator", "LALCBCWaveformGenerator")  # those that call the source model


def require_injected_terms(settings: Settings, injections: pd.DataFrame) -> None:
    """Require that the ini's injected model takes whatever tides and `dchi_i` are not zero in `injections`."""
    arguments = settings.mapping("waveform_arguments_dict") | settings.mapping("injection_waveform_arguments")
    for key in filter(arguments.get, ("TidalLambda1", "TidalLambda2")):
        raise InputError(f"bilby would ignore the waveform argument {key}. Give the injection lambda_1 and lambda_2.")
    tides = given_tides(injections)
    deviations = nonzero_columns(injections, (name for name in map(str, injections) if name.startswith("dchi_")))
    if not (tides or deviations):
        return
    args = settings.args
    if (generator := args.injection_waveform_generator) and name_in(generator, "bilby") not in _PLAIN_GENERATORS:
        given = ", ".join([*tides, *deviations])
        warn(f"The injection has {given}. Make sure that injection-waveform-generator = {generator} uses them.")
        return
    path = args.injection_frequency_domain_source_model or args.frequency_domain_source_model
    with as_input_error(f"Cannot load the injection's source model, {path}", "Give it as package.module.function."):
        model = getattr(bilby.gw.source, path, None) or get_function_from_string_path(path)
        taken = bilby.core.utils.infer_parameters_from_function(model)
    if lost := [name for name in deviations if name not in taken]:
        raise InputError(
            f"The injection has {', '.join(lost)}, which the source model {path} would ignore. Remove that, or set "
            f"injection-frequency-domain-source-model to a model of yours from make_model(corrections={lost})."
        )
    if tides:
        _require_tides(settings, injections, path, tidal_names(taken))


def _require_tides(settings: Settings, injections: pd.DataFrame, path: str, taken: Collection[str]) -> None:
    """`path` names the injected source model, and `taken` are its tidal arguments."""
    args, given = settings.args, ", ".join(given_tides(injections))
    approximant = args.injection_waveform_approximant or args.waveform_approximant
    if not taken or (is_stock(path) and not has_tides(approximant)):
        raise InputError(
            f"The injection has {given}, but {approximant} from the source model {path} has no tides. Remove them, or "
            "set injection-frequency-domain-source-model = lal_binary_neutron_star and an "
            "injection-waveform-approximant such as IMRPhenomXAS_NRTidalv3."
        )
    if not (is_tidal(args.frequency_domain_source_model) or set(taken) <= set(injections)):
        raise InputError(
            f"The injection has {given}, but bilby_pipe converts tides only if frequency-domain-source-model is one "
            f"of neutron stars. Give the injection {' and '.join(taken)}."
        )
