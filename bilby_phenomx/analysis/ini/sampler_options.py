"""The settings that a sampler is given."""

import inspect
import logging
from typing import Any

from bilby.core.sampler import Sampler, get_sampler_class
from bilby_pipe.utils import SAMPLER_SETTINGS

from bilby_phenomx._core.messages import suggestion
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.errors import InputError
from bilby_phenomx.sampler.adapter import settings as phenomx_settings

logger = logging.getLogger("bilby.phenomx")

# Half of bilby_pipe's live points and a quarter of its steps, for an ini that has no sampler-kwargs.
_LIGHT_DYNESTY = {"nlive": 500, "sample": "acceptance-walk", "naccept": 15}
# bilby's plots of each checkpoint can take longer than the sampling between them.
_DYNESTY_OUTPUT = {"print_method": "tqdm", "check_point_plot": False, "check_point_delta_t": 60}
_PRESETS = {name.lower(): preset for name, preset in SAMPLER_SETTINGS.items()}
_PRESETS["default"] = _PRESETS["dynestydefault"]
_BASES = {"dynesty": _PRESETS["dynestydefault"], "bilby_mcmc": _PRESETS["bilbymcmcdefault"]}
# These would change what is sampled, or where it is kept.
_RESERVED = {"likelihood", "priors", "label", "outdir", "sampler", "use_ratio", "meta_data", "result_class", "save"}
_RESERVED |= {"self", "kwargs", "injection_parameters", "conversion_function", "soft_init", "plot", "exit_code"}
_INTERCHANGEABLE = ("dynesty", "phenomx")


def sampler_options(settings: Settings, sampler: str) -> dict[str, Any]:
    """The ini's sampler-kwargs on top of bilby_pipe's, or light settings if it has none. The seed is left out."""
    text = str(settings.args.sampler_kwargs).strip().lower() if "sampler_kwargs" in settings.given else "none"
    own = {} if text == "none" or text in _PRESETS else settings.mapping("sampler_kwargs")
    own = {key: None if value == "None" else value for key, value in own.items()}
    if reserved := sorted(_RESERVED & own.keys()):
        raise InputError(f"sampler-kwargs has {reserved[0]}, which `run` sets itself. Remove it.")
    if sampler in _INTERCHANGEABLE:
        own = _applicable(own, sampler)
    if sampler == "phenomx":
        options = own
        phenomx_settings.parse({key: own[key] for key in own.keys() - set(Sampler.npool_equiv_kwargs)})
    elif sampler == "dynesty" and not own and text not in _PRESETS:
        options = _LIGHT_DYNESTY | _DYNESTY_OUTPUT
    else:
        base = _BASES.get(sampler, {}) | _PRESETS.get(text, {}) | (_DYNESTY_OUTPUT if sampler == "dynesty" else {})
        if own.keys() & set(getattr(get_sampler_class(sampler), "npoints_equiv_kwargs", ())):
            base.pop("nlive", None)  # it would hide its synonyms
        options = base | own
    options = {key: value for key, value in options.items() if key not in Sampler.sampling_seed_equiv_kwargs}
    return {"npool": settings.args.request_cpus} | options


def _applicable(own: dict[str, Any], sampler: str) -> dict[str, Any]:
    """One ini serves both samplers, so leave out the other's settings. Refuse those of neither."""
    if not own:
        return own
    known = _keywords(sampler)
    foreign = sorted(own.keys() - known)
    for key in foreign:
        if not any(key in _keywords(other) for other in _INTERCHANGEABLE):
            hint = suggestion(key, known) or " Remove it."
            raise InputError(f"sampler-kwargs has {key}, which {sampler} does not take.{hint}")
    if foreign:
        logger.info("These sampler-kwargs do not apply to %s: %s.", sampler, ", ".join(foreign))
    return {key: value for key, value in own.items() if key in known}


def _keywords(sampler: str) -> set[str]:
    """The names of a sampler's settings, with bilby's synonyms for them."""
    cls = get_sampler_class(sampler)
    names = {*cls.__new__(cls).default_kwargs, *inspect.signature(cls).parameters, "npool"}
    if sampler == "phenomx":  # it keeps some of dynesty's settings for a hand-over
        names |= set(filter(phenomx_takes, _keywords("dynesty")))
    synonyms = [name for name in dir(cls) if name.endswith("_equiv_kwargs") and not name.startswith("check_point")]
    return names.union(*(getattr(cls, name) for name in synonyms)) - _RESERVED


def phenomx_takes(key: str, value: object = None) -> bool:
    try:
        phenomx_settings.parse({key: value})
    except InputError:
        return key == "npool"
    return True
