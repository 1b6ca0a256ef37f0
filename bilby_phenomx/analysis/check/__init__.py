"""Find, before anything is queued, what bilby_pipe would drop silently or fail on."""

from bilby_phenomx.analysis.check.check_ini import check_ini

__all__ = ["check_ini"]
