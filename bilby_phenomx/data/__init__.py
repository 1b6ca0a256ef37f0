"""Users' files and open data: tables, noise curves, envelopes, injections and strain, and checks on what they hold."""

from bilby_phenomx.data.checks import check_psd, check_strain
from bilby_phenomx.data.psd import read_psd
from bilby_phenomx.data.tables import Table, read_table
from bilby_phenomx.data.text import read_text

__all__ = ["Table", "check_psd", "check_strain", "read_psd", "read_table", "read_text"]
