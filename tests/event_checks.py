"""What the tests of `event` share."""

from pathlib import Path
from types import SimpleNamespace

from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
from bilby_pipe.main import parse_args
from gwosc_signals import START, write_event

from bilby_phenomx._core.findings import Grade, collecting, texts
from bilby_phenomx.analysis.event import EventRequest
from bilby_phenomx.analysis.event.observation import Observation
from bilby_phenomx.analysis.event.prior_ranges import first_ranges

QUICK = {"sampler-kwargs": "{nsamples: 500}"}
HEAVY = {"chirp_mass": 30, "mass_ratio": 0.8}
TIME = START + 16.4


def stock_job(ini):
    words = [str(ini), "--idx", "0", "--likelihood-type", "GravitationalWaveTransient"]
    words += ["--frequency-domain-source-model", "lal_binary_black_hole"]
    return DataGenerationInput(*parse_args(words, create_generation_parser()))


def assert_recovered(outcome, truth):
    assert outcome.failures == ()
    for name in ("chirp_mass", "mass_ratio", "luminosity_distance", "geocent_time"):
        low, high = outcome.result.posterior[name].quantile([0.002, 0.998])
        assert low < truth[name] < high, name


def observe(strain=None, **options):
    """The observation, its ranges and segment, and the texts of its findings."""
    folder = {} if strain is None else {"data_dir": write_event(Path("data"), strain)}
    with collecting() as found:
        observation = Observation(EventRequest(cache=Path("cache"), **folder | options))
        ranges = first_ranges(observation.trigger, observation.entry)
        observation.data(segment := observation.segment(ranges))
    notes = SimpleNamespace(warnings=list(texts(found, Grade.WARNING)), notices=list(texts(found, Grade.NOTICE)))
    return observation, ranges, segment, notes
