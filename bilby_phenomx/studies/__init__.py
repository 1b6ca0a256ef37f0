"""Injection, P–P and mismatch studies, and the signals that they use.

Imports go one way: `signals`, then the modules beside this file, then `campaigns` and `mismatches`.
"""

from bilby_phenomx.studies.campaigns.campaign import Campaign
from bilby_phenomx.studies.campaigns.injection import injection_study
from bilby_phenomx.studies.campaigns.pp import PPStudy, pp_study
from bilby_phenomx.studies.mismatches.study import MismatchStudy, mismatch_study
from bilby_phenomx.studies.signals.overlap import mismatch
from bilby_phenomx.studies.signals.sources import binary_black_hole_signal

__all__ = [
    "Campaign",
    "MismatchStudy",
    "PPStudy",
    "binary_black_hole_signal",
    "injection_study",
    "mismatch",
    "mismatch_study",
    "pp_study",
]
