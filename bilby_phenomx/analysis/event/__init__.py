"""From an event's name, or from files of its strain, to an ini and its result."""

from bilby_phenomx.analysis.event.analyse import analyse_event
from bilby_phenomx.analysis.event.request import EventRequest

__all__ = ["EventRequest", "analyse_event"]
