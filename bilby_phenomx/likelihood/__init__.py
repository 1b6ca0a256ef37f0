"""Relative-binning likelihoods that measure their own error.

Detector k sees h_k(f) = C_k(f) e^(−2πi f t_k) (1/d) Σ_a c_ka(sky, ψ, ι) e^(i m_a φ) h_a(f; θ), and
ln L = Σ_k Re⟨h_k|d_k⟩ − ⟨h_k|h_k⟩/2. docs/likelihoods.md explains the symbols, and docs/architecture.md has the map of
the sub-packages: signal, binning, search, quadrature and extrinsic, each of which imports only those before it.
"""

from bilby_phenomx.likelihood.marginalized import MarginalizedRelativeBinningLikelihood
from bilby_phenomx.likelihood.relative import RelativeBinningLikelihood
from bilby_phenomx.likelihood.reweighting import reweight_to_exact

__all__ = ["MarginalizedRelativeBinningLikelihood", "RelativeBinningLikelihood", "reweight_to_exact"]
