import pytest

from bilby_phenomx.analysis.ini.method import BINNED, MARGINALIZED, Method, choose_method
from bilby_phenomx.analysis.ini.sampler_options import sampler_options
from bilby_phenomx.analysis.ini.settings import read_settings


@pytest.mark.parametrize(
    ("ini", "expected"),
    [
        ({}, Method(MARGINALIZED, "phenomx")),
        ({"sampler": "dynesty"}, Method(BINNED, "dynesty")),
        ({"sampler": "phenomx", "likelihood-type": "GravitationalWaveTransient"}, Method(MARGINALIZED, "phenomx")),
        (
            {"sampler": "dynesty", "likelihood-type": f"bilby_phenomx.likelihood.{MARGINALIZED}"},
            Method(MARGINALIZED, "dynesty"),
        ),
    ],
)
def test_method(small_ini, ini, expected):
    assert choose_method(read_settings(small_ini(ini))) == expected


@pytest.mark.parametrize(
    ("text", "sampler", "expected"),
    [
        (None, "dynesty", {"nlive": 500, "naccept": 15, "sample": "acceptance-walk"}),
        ("{nlive: 2000}", "dynesty", {"nlive": 2000, "naccept": 60}),  # bilby_pipe's naccept
        ("{npoints: 80}", "dynesty", {"npoints": 80, "nlive": None}),
        ("FastTest", "dynesty", {"nlive": 50, "naccept": 5}),
        ("{nsamples: 700}", "dynesty", {"nlive": 500, "nsamples": None}),
        ("{nsamples: 700, nlive: 80, nestcheck: False}", "phenomx", {"nsamples": 700, "nlive": 80, "nestcheck": None}),
    ],
)
def test_settings(small_ini, text, sampler, expected):
    options = sampler_options(read_settings(small_ini({"sampler-kwargs": text, "request-cpus": 2})), sampler)
    assert {key: options.get(key) for key in expected} == expected
    assert options["npool"] == 2


def test_a_seed_among_the_sampler_kwargs_wins(small_ini):
    assert read_settings(small_ini({"sampler-kwargs": "{seed: 9}"})).seeds == {"sampling_seed": 9}
