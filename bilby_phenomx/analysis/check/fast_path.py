"""The lines that put an ini on the fast path."""

from bilby_phenomx._core.messages import ini_key
from bilby_phenomx.analysis.check.dry_run import changed, try_likelihood
from bilby_phenomx.analysis.check.findings import Finding, Lines, note
from bilby_phenomx.analysis.check.method_rules import braces, sampler_keywords, without
from bilby_phenomx.analysis.check.names import GENERATION_FUNCTION, LIKELIHOODS, SOURCE_MODEL, our_likelihood
from bilby_phenomx.analysis.ini.method import BINNED, MARGINALIZED
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.problem.build import Problem
from bilby_phenomx.errors import InputError, PhenomXError, UnsupportedPriorError
from bilby_phenomx.sampler.adapter import settings as phenomx_settings

_OF_OTHER_METHODS = (
    *("reweighting_configuration", "calibration_lookup_table"),
    *("roq_folder", "roq_linear_matrix", "roq_quadratic_matrix", "roq_weights", "roq_scale_factor"),
)


def advice(settings: Settings, problem: Problem | None) -> Finding:
    """`problem` is None if an error kept it from being built."""
    args = settings.args
    keep_model = args.waveform_approximant == "IMRPhenomXAS"
    if problem is not None:
        try:
            try_likelihood(problem, changed(settings, calibration_lookup_table=None), MARGINALIZED)
            keep_model = True
        except UnsupportedPriorError as error:
            message = f"This prior rules out the fast path. {error}"
            if our_likelihood(settings) == BINNED:
                return note(message)
            return note(f"{message} The next fastest is:", _differing(settings, _binned()))
        except PhenomXError as error:
            if keep_model:
                return note(f"This ini cannot take the fast path. {error}")

    lines = _differing(settings, _model(settings, keep_model) | _method(settings))
    if not lines:
        return note("This ini is on the fast path.")
    caveat = "" if keep_model else f" They replace {args.waveform_approximant}, and so change the posterior."
    return note(f"These lines put the ini on the fast path.{caveat}", lines)


def _model(settings: Settings, keep: bool) -> Lines:
    args = settings.args
    if keep and args.waveform_approximant != "IMRPhenomXAS":
        return {}
    lines: Lines = {"waveform-approximant": "IMRPhenomXAS", "frequency-domain-source-model": SOURCE_MODEL}
    if not keep:
        lines |= dict.fromkeys(("waveform-arguments-dict", "mode-array"))
    # An injection follows the analysis unless it is told otherwise, and has to stay as it is.
    if settings.has_injection and args.frequency_domain_source_model != SOURCE_MODEL:
        if args.injection_frequency_domain_source_model is None:
            lines["injection-frequency-domain-source-model"] = args.frequency_domain_source_model
        if not keep and args.injection_waveform_approximant is None:
            lines["injection-waveform-approximant"] = args.waveform_approximant
        if not keep and (shared := settings.mapping("waveform_arguments_dict")):
            own = shared | settings.mapping("injection_waveform_arguments")
            lines["injection-waveform-arguments"] = braces(own)
    return lines


def _method(settings: Settings) -> Lines:
    lines: Lines = {"likelihood-type": LIKELIHOODS[MARGINALIZED], "sampler": "phenomx"}
    if (settings.args.generation_function or "bilby.").startswith("bilby."):
        lines["generation-function"] = GENERATION_FUNCTION
    if settings.args.sampler != "phenomx":
        if foreign := [key for key, value in sampler_keywords(settings).items() if not _phenomx_takes(key, value)]:
            lines |= without(settings, "sampler_kwargs", foreign)
        elif str(settings.args.sampler_kwargs).lower() == "bilbymcmcdefault":
            lines["sampler-kwargs"] = None
    if our_likelihood(settings) is None:
        lines["extra-likelihood-kwargs"] = None
    return lines | {ini_key(name): None for name in _OF_OTHER_METHODS}


def _binned() -> Lines:
    return {"likelihood-type": LIKELIHOODS[BINNED], "generation-function": GENERATION_FUNCTION, "sampler": "dynesty"}


def _phenomx_takes(key: str, value: object) -> bool:
    try:
        phenomx_settings.parse({key: value})
    except InputError:
        return key == "npool"
    return True


def _differing(settings: Settings, lines: Lines) -> Lines:
    def differs(option: str, value: str | None) -> bool:
        return option in settings.changed if value is None else getattr(settings.args, option) != value

    return {key: value for key, value in lines.items() if differs(key.replace("-", "_"), value)}
