"""Our parts, as an ini names them for bilby_pipe."""

from bilby_phenomx.analysis.ini.method import BINNED, MARGINALIZED
from bilby_phenomx.analysis.ini.settings import Settings

SOURCE_MODEL = "bilby_phenomx.source.binary_black_hole"
GENERATION_FUNCTION = "bilby_phenomx.conversion.generate_all_bbh_parameters"
LIKELIHOODS = {name: f"bilby_phenomx.likelihood.{name}" for name in (BINNED, MARGINALIZED)}


def our_likelihood(settings: Settings) -> str | None:
    """BINNED or MARGINALIZED, if the ini names one."""
    module, _, name = str(settings.args.likelihood_type).rpartition(".")
    return name if name in LIKELIHOODS and module.partition(".")[0] in ("", "bilby_phenomx") else None
