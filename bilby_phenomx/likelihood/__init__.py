"""Relative-binning likelihoods that measure their own error."""

from bilby_phenomx.likelihood.marginalized import MarginalizedRelativeBinningLikelihood
from bilby_phenomx.likelihood.relative import RelativeBinningLikelihood
from bilby_phenomx.likelihood.reweighting import reweight_to_exact

__all__ = ["MarginalizedRelativeBinningLikelihood", "RelativeBinningLikelihood", "reweight_to_exact"]
