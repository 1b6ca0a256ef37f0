"""What is to be analysed: data, priors and a waveform model, each checked."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import bilby
from bilby.core.prior import PriorDict
from bilby.gw.detector import InterferometerList
from bilby.gw.waveform_generator import WaveformGenerator
from bilby_pipe.utils import get_function_from_string_path

from bilby_phenomx._compat import analysis_conversion
from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.messages import as_input_error
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx.analysis.ini.method import UNLOADABLE_MODEL, compiled_model
from bilby_phenomx.analysis.ini.model_files import lal_spelling
from bilby_phenomx.analysis.ini.paths import Files
from bilby_phenomx.analysis.ini.prior_file import first_unreadable
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.ini.stock_differences import list_repairs
from bilby_phenomx.analysis.problem import prior_checks
from bilby_phenomx.analysis.problem.data_job import DataJob
from bilby_phenomx.errors import InputError
from bilby_phenomx.likelihood.signal.templates.generator import lal_family
from bilby_phenomx.likelihood.signal.templates.lal_modes import can_precess

_BBH_CONVERSION = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters
_BNS_CONVERSION = bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters


@dataclass(frozen=True)
class Problem:
    interferometers: InterferometerList
    priors: PriorDict
    waveform_generator: WaveformGenerator
    reference_frame: str | list[str]
    time_reference: str
    response_curves: dict[str, str] | None  # files, by detector
    injection: dict[str, Any] | None
    generation_function: Callable[..., Any] | None  # the user's own

    @property
    def standard_conversion(self) -> bool:
        """Whether bilby's own functions convert the parameters, for the waveform and for the constraints."""
        stock_priors = type(self.priors).__module__.startswith("bilby.")
        return stock_priors and self.waveform_generator.parameter_conversion in (_BBH_CONVERSION, _BNS_CONVERSION)


@seeded(0)  # the same verdict on every run
def check_priors(job: DataJob) -> PriorDict:
    """Build and check the priors, which needs no strain."""
    args = job.known_args
    priors = _read_priors(job)
    with as_input_error(*UNLOADABLE_MODEL):
        model = bilby.core.utils.infer_parameters_from_function(job.bilby_frequency_domain_source_model)
        convert = _conversion(job)
    sky = ("ra", "dec") if job.reference_frame == "sky" else ("zenith", "azimuth")
    extrinsic = [*sky, "psi", job.time_parameter, *_calibration_names(job, priors)]
    prior_checks.check_names(priors, extrinsic, model if convert in (_BBH_CONVERSION, _BNS_CONVERSION) else None)

    draws = prior_checks.draw(priors)
    with as_input_error("Cannot convert the prior's parameters", "Give it two masses, two spins and a distance."):
        binaries = convert(draws)[0]
    lal_model = lal_family(job.bilby_frequency_domain_source_model) is not None
    may_precess = lal_model and can_precess(lal_spelling(args.waveform_approximant, "waveform-approximant"))
    prior_checks.check_binaries(priors, binaries, model, may_precess)
    if "mass_1" in binaries and "mass_2" in binaries:
        prior_checks.check_duration(
            binaries, job.lowest_frequency, job.duration, job.post_trigger_duration, args.enforce_signal_duration
        )
    prior_checks.check_time(job.time_parameter, draws[job.time_parameter], job.start_time, job.duration)
    return priors


def build_problem(settings: Settings, files: Files, seed: int, data: DataJob | None = None) -> Problem:
    """Check the priors, then read the data. `seed` decides simulated noise, and an injection drawn from the prior.

    With `data`, the strain, the PSDs and any injection are that job's, and `settings` give only the model and priors.
    """
    job = DataJob(settings, files, seed)
    for repair in list_repairs(settings, files):
        warn(repair)
    priors = check_priors(job)
    generation_function = _generation_function(settings.args.generation_function)
    data = data or job
    data.load()
    ifos = data.interferometers
    with as_input_error("Cannot set up the waveform model", "Check waveform-approximant and waveform-arguments-dict."):
        arguments = job.get_default_waveform_arguments()
        model = job.bilby_frequency_domain_source_model
        if (family := lal_family(model)) is not None:
            name = lal_spelling(arguments["waveform_approximant"], "waveform-approximant")
            arguments["waveform_approximant"] = name
            model = compiled_model(family.on_grid.__name__, name) or family.on_grid
        generator = job.waveform_generator_class(
            duration=ifos.duration,
            sampling_frequency=ifos.sampling_frequency,
            start_time=ifos.start_time,
            frequency_domain_source_model=model,
            parameter_conversion=_conversion(job),
            waveform_arguments=arguments,
        )
    return Problem(
        ifos,
        priors,
        generator,
        job.reference_frame,
        job.time_reference,
        files.response_curves or None,
        data.injection_parameters,
        generation_function,
    )


def _read_priors(job: DataJob) -> PriorDict:
    entries = dict(job.prior_dict)
    try:
        return job.priors
    except Exception:  # an entry is evaluated as Python, so it can raise anything
        if (key := first_unreadable(entries)) is None:
            what, remedy = "Cannot set up the priors", "Check the prior, the cosmology and any calibration envelopes."
        else:
            what, remedy = f"Cannot read the prior of {key} in {job.prior_source}", f"Correct {entries[key]}."
        with as_input_error(what, remedy):
            raise


def _conversion(job: DataJob) -> Callable[..., Any]:
    return analysis_conversion(job) or _BBH_CONVERSION


def _calibration_names(job: DataJob, priors: PriorDict) -> list[str]:
    """The parameters that the detectors' calibration models read."""
    if job.calibration_model is None:
        return []
    if job.calibration_model == "Precomputed":
        return [f"recalib_index_{detector}" for detector in job.detectors]
    names = []
    for detector in job.detectors:
        if f"recalib_{detector}_amplitude_0" not in priors:
            raise InputError(
                f"calibration-model is CubicSpline, but {detector} has no calibration uncertainty. "
                "Add it to spline-calibration-envelope-dict, or to the amplitude and phase uncertainty dicts."
            )
        for node in range(job.spline_calibration_nodes):
            names += [f"recalib_{detector}_{kind}_{node}" for kind in ("amplitude", "phase")]
            if (frequency := f"recalib_{detector}_frequency_{node}") in priors:
                names.append(frequency)
    return names


def _generation_function(path: str | None) -> Callable[..., Any] | None:
    """The user's own function. bilby's and ours are not returned, since every run applies ours."""
    if path is None or path.lower() == "noconvert":
        return None
    if path.partition(".")[0] in ("bilby", "bilby_phenomx") and re.search(
        r"\.generate_all_(bbh|bns)_parameters$", path
    ):
        return None
    with as_input_error(f"Cannot load generation-function = {path}", "Give it as package.module.function."):
        return get_function_from_string_path(path)
