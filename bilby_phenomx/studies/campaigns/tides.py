"""Recover injections that have tides with a model, or a prior, that has none."""

import hashlib
from collections.abc import Mapping

from bilby.core.prior import PriorDict

from bilby_phenomx._core.files import replacing
from bilby_phenomx._core.findings import warn
from bilby_phenomx.analysis.ini.method import is_stock, is_tidal
from bilby_phenomx.analysis.ini.paths import Files
from bilby_phenomx.analysis.ini.settings import Settings
from bilby_phenomx.data.injection_tides import has_tides, tidal_names
from bilby_phenomx.studies.study_ini import StudyIni, output_folder, prior_entries


def must_be_dropped(settings: Settings, model: str) -> bool:
    """Whether the ini's source model is one of neutron stars, though the approximant `model` has no tides."""
    path = settings.args.frequency_domain_source_model
    return is_stock(path) and is_tidal(path) and not has_tides(model)


def as_black_holes(study: StudyIni, settings: Settings, files: Files, model: str) -> StudyIni:
    """The options with which `model` recovers black holes: their source model, and the prior without its tides."""
    study, entries = (
        study.setting(frequency_domain_source_model="lal_binary_black_hole"),
        prior_entries(settings, files),
    )
    if not (names := tidal_names(entries)):
        return study
    warn(f"{model} has no tides, so it recovers without the prior's {', '.join(names)}.")
    text = "".join(f"{key} = {value}\n" for key, value in entries.items() if key not in names)
    # Named by its content, so that a command with another prior cannot change it under a running campaign.
    path = output_folder(settings) / "runs" / f"without_tides_{hashlib.sha256(text.encode()).hexdigest()[:8]}.prior"
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    return study.setting(prior_file=path, prior_dict=None)


def warn_if_held_at_zero(priors: Mapping[str, PriorDict]) -> None:
    """Warn of each approximant whose name promises tides that its prior, in `priors`, does not give it."""
    for model, prior in priors.items():
        if has_tides(model) and not tidal_names(prior):
            warn(
                f"The injections have tides, but {model} recovers with both Λ at zero. To recover them, add lambda_1 "
                "and lambda_2 to the prior, and set frequency-domain-source-model = lal_binary_neutron_star."
            )
