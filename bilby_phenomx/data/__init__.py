"""Reading users' text files, and checks on strain and noise curves."""

from bilby_phenomx.data.checks import check_psd, check_strain
from bilby_phenomx.data.psd import read_psd
from bilby_phenomx.data.tables import Table, read_table
from bilby_phenomx.data.text import read_text

__all__ = ["Table", "check_psd", "check_strain", "read_psd", "read_table", "read_text"]
