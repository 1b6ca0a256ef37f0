"""Find, before anything is queued, what bilby_pipe would drop silently or fail on."""

from bilby_phenomx.analysis.check.check_ini import check_ini
from bilby_phenomx.analysis.check.findings import Finding, Level

__all__ = ["Finding", "Level", "check_ini"]
