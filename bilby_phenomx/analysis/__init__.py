"""One ini to one result: read it, check it, set up, sample, write."""

from bilby_phenomx.analysis.output.outcome import Catalogue, Outcome, read_outcome
from bilby_phenomx.analysis.run import run_ini

__all__ = ["Catalogue", "Outcome", "read_outcome", "run_ini"]
