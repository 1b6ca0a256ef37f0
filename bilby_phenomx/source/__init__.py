"""bilby source models: IMRPhenomXAS, with or without tides, and with the user's own terms."""

from bilby_phenomx.source.arguments import (
    APPROXIMANT,
    DEFAULT_MINIMUM_FREQUENCY,
    DEFAULT_REFERENCE_FREQUENCY,
    check_waveform_arguments,
)
from bilby_phenomx.source.corrected import make_model
from bilby_phenomx.source.models import binary_black_hole, binary_neutron_star, time_domain_binary_black_hole

__all__ = [
    "APPROXIMANT",
    "DEFAULT_MINIMUM_FREQUENCY",
    "DEFAULT_REFERENCE_FREQUENCY",
    "binary_black_hole",
    "binary_neutron_star",
    "check_waveform_arguments",
    "make_model",
    "time_domain_binary_black_hole",
]

# Results and pickles store a function by its module, which must be the public one.
for _model in binary_black_hole, binary_neutron_star, time_domain_binary_black_hole:
    _model.__module__ = __name__
