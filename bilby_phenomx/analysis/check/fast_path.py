"""The lines that put an ini on the fast path."""

from bilby_phenomx._core.messages import ini_dict, ini_key
from bilby_phenomx.analysis.check.dry_run import try_likelihood
from bilby_phenomx.analysis.check.findings import IniFinding, Lines, note
from bilby_phenomx.analysis.check.method_rules import without
from bilby_phenomx.analysis.ini import method, options
from bilby_phenomx.analysis.ini.method import BINNED, LIKELIHOODS, MARGINALIZED, our_likelihood
from bilby_phenomx.analysis.ini.sampler_options import phenomx_takes
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.analysis.problem.build import Problem
from bilby_phenomx.errors import PhenomXError, UnsupportedPriorError
from bilby_phenomx.likelihood.signal.templates.lal_modes import MODES, PRECESSING
from bilby_phenomx.source.arguments import APPROXIMANT, DEFAULT_TIDAL_APPROXIMANT

_OF_OTHER_METHODS = ("reweighting_configuration", "calibration_lookup_table", *options.ROQ)


def advice(settings: Settings, problem: Problem | None) -> IniFinding:
    """`problem` is None if an error kept it from being built."""
    args = settings.args
    keep_model = method.compiled_model(args.frequency_domain_source_model, args.waveform_approximant) is not None
    keep_model |= _splits(settings)
    if problem is not None:
        try:
            try_likelihood(problem, settings.with_values(calibration_lookup_table=None), MARGINALIZED)
            keep_model = True
        except UnsupportedPriorError as error:
            message = f"This prior rules out the fast path. {error}"
            if our_likelihood(settings) == BINNED:
                return note(message)
            binned: Lines = {
                "likelihood-type": LIKELIHOODS[BINNED],
                "generation-function": method.generation_function(args.frequency_domain_source_model),
                "sampler": "dynesty",
            }
            if _splits(settings) and args.time_marginalization:
                binned["time-marginalization"] = None
            return note(f"{message} The next fastest is:", _differing(settings, binned))
        except PhenomXError as error:
            if keep_model:
                return note(f"This ini cannot take the fast path. {error}")

    lines = _differing(settings, _model(settings, keep_model) | _method(settings))
    if not lines:
        return note("This ini is on the fast path.")
    caveat = "" if keep_model else f" They replace {args.waveform_approximant}, and so change the posterior."
    return note(f"These lines put the ini on the fast path.{caveat}", lines)


def _splits(settings: Settings) -> bool:
    """Whether the ini has one of LALSuite's models that the likelihoods bin mode by mode."""
    model, name = settings.args.frequency_domain_source_model, settings.args.waveform_approximant
    named = "waveform_approximant" in settings.given and name in (*MODES, *PRECESSING)
    return named and method.is_stock(model) and not model.startswith("bilby_phenomx.")


def _model(settings: Settings, keep: bool) -> Lines:
    """The lines for our compiled form of the ini's approximant or, unless `keep`, for our default model."""
    args = settings.args
    default = DEFAULT_TIDAL_APPROXIMANT if method.is_tidal(args.frequency_domain_source_model) else APPROXIMANT
    approximant = args.waveform_approximant if keep else default
    model = method.compiled_model(args.frequency_domain_source_model, approximant)
    # A user's own function may add terms to the approximant that it names.
    if model is None or (keep and not method.is_stock(args.frequency_domain_source_model)):
        return {}
    path = f"{model.__module__}.{model.__name__}"
    lines: Lines = {"waveform-approximant": approximant, "frequency-domain-source-model": path}
    if not keep:
        lines |= dict.fromkeys(("waveform-arguments-dict", "mode-array"))
    # An injection follows the analysis unless it is told otherwise, and has to stay as it is.
    if settings.has_injection and args.frequency_domain_source_model != path:
        if args.injection_frequency_domain_source_model is None:
            lines["injection-frequency-domain-source-model"] = args.frequency_domain_source_model
        if not keep and args.injection_waveform_approximant is None:
            lines["injection-waveform-approximant"] = args.waveform_approximant
        if not keep and (shared := settings.mapping("waveform_arguments_dict")):
            own = shared | settings.mapping("injection_waveform_arguments")
            lines["injection-waveform-arguments"] = ini_dict(own)
    return lines


def _method(settings: Settings) -> Lines:
    lines: Lines = {"likelihood-type": LIKELIHOODS[MARGINALIZED], "sampler": "phenomx"}
    if (settings.args.generation_function or "bilby.").startswith("bilby."):
        lines["generation-function"] = method.generation_function(settings.args.frequency_domain_source_model)
    if settings.args.sampler != "phenomx":
        if foreign := [key for key, value in settings.sampler_kwargs.items() if not phenomx_takes(key, value)]:
            lines |= without(settings, "sampler_kwargs", foreign)
        elif str(settings.args.sampler_kwargs).lower() == "bilbymcmcdefault":
            lines["sampler-kwargs"] = None
    if our_likelihood(settings) is None:
        lines["extra-likelihood-kwargs"] = None
    return lines | {ini_key(name): None for name in _OF_OTHER_METHODS}


def _differing(settings: Settings, lines: Lines) -> Lines:
    """Those of `lines` that would change the ini."""

    def differs(option: str, value: str | None) -> bool:
        return option in settings.changed if value is None else getattr(settings.args, option) != value

    return {key: value for key, value in lines.items() if differs(key.replace("-", "_"), value)}
