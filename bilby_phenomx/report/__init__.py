"""Tables, plots and the HTML page, from results alone."""

from bilby_phenomx.report.corner_plot import save_corner_plot
from bilby_phenomx.report.page import write_report
from bilby_phenomx.report.table import summary_table

__all__ = ["save_corner_plot", "summary_table", "write_report"]
