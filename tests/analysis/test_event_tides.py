"""When `event` takes tides, and with which priors and band."""

import json
from pathlib import Path
from types import SimpleNamespace

import bilby
import numpy as np
import pytest
from event_checks import HEAVY, TIME, assert_recovered, observe
from gwosc_server import catalogue_rows, record
from gwosc_signals import noise_curve, simulate, write_event

from bilby_phenomx._core.files import CONFIGS
from bilby_phenomx.analysis.event import EventRequest, analyse, analyse_event
from bilby_phenomx.analysis.event.given_prior import read_given_prior
from bilby_phenomx.analysis.event.matter import Matter, MatterChoice
from bilby_phenomx.analysis.event.merger import highest_merger, merger_frequency, short_band
from bilby_phenomx.analysis.event.prior_ranges import Ranges
from bilby_phenomx.analysis.event.prior_text import prior_text
from bilby_phenomx.analysis.event.segment import TooLittleStrainError, choose_segment
from bilby_phenomx.analysis.event.write_inputs import EventFolder, method_lines
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.cli import main
from bilby_phenomx.data.gwosc.catalogue import Entry, by_name

BLACK_HOLES, STARS = (str(CONFIGS / f"{name}.prior") for name in ("GW150914", "GW170817"))
V2, V3 = "IMRPhenomXAS_NRTidalv2", "IMRPhenomXAS_NRTidalv3"


def inspiral(chirp_mass=2.0, snr=12.0, significant=True):
    """A trigger whose SNR² goes as f^(−7/3) over the noise."""
    frequencies = np.arange(20.0, 512)
    shares = np.cumsum(frequencies ** (-7 / 3) / noise_curve("H1", frequencies))
    found = {"chirp_mass": chirp_mass, "snr": snr, "significant": significant}
    return SimpleNamespace(**found, frequencies_f=frequencies, shares_f=shares / shares[-1])


def masses(mass_1, mass_2):
    return {"mass_1_source": mass_1, "mass_2_source": mass_2}


def choice(approximant=None, model=None, prior=None):
    options = {"waveform-approximant": approximant, "frequency-domain-source-model": model}
    return MatterChoice({key: value for key, value in options.items() if value}, prior and read_given_prior(prior))


@pytest.mark.parametrize(
    ("name", "snr", "expected", "said"),
    [
        ("GW150914", 24, Matter(), None),
        ("GW170817", 32, Matter(True, 2), "the catalogue's masses are 1.46 and 1.27"),
        ("GW190425", 12, Matter(True, 2), "Both bodies"),
        ("GW230529", 12, Matter(True, 1), "the heavier is a black hole"),
        ("GW200115", 11, Matter(True, 1), "the heavier is a black hole"),
        ("GW190814", 25, Matter(), "ends such a signal near 2"),
        ("GW191219", 9, Matter(), "No tides are taken"),
    ],
)
def test_the_catalogues_masses_decide(shared_folder, name, snr, expected, said):
    entry = by_name([Entry.from_record(record(row)) for row in catalogue_rows(shared_folder)], name)
    matter = choice().first(entry, inspiral(snr=snr))
    assert matter == expected
    assert matter.notice is None if said is None else said in matter.notice


def test_a_chirp_mass_decides_only_where_the_mass_ratio_cannot_matter():
    """Bodies of 3 and 1 M☉ have a chirp mass of 1.465 M☉."""
    assert choice().first(None, inspiral(1.46)) == Matter(True, 2)
    assert choice().first(None, inspiral(1.47)) is None
    assert choice().first(None, inspiral(1.2, significant=False)) is None
    assert choice().provisional() == Matter()


@pytest.mark.parametrize(
    ("options", "binary", "expected"),
    [
        ({}, (3.5, 3.01), Matter()),
        ({}, (3.01, 2.99), Matter(True, 1)),
        ({"approximant": "IMRPhenomXAS"}, (1.4, 1.4), Matter()),
        ({"approximant": "IMRPhenomXHM"}, (1.4, 1.4), Matter()),
        ({"approximant": "TaylorF2"}, (1.4, 1.4), Matter()),
        ({"model": "lal_binary_black_hole"}, (1.4, 1.4), Matter()),
        ({"prior": BLACK_HOLES}, (1.4, 1.4), Matter()),
        ({"prior": STARS}, (5, 4), Matter(True, 0)),
        ({"approximant": V2}, (5, 4), Matter(True, 0)),
        ({"approximant": V3}, (23, 2.6), Matter(True, 1)),
        ({"approximant": "imrphenomd_nrtidalv2"}, (1.4, 1.4), Matter(True, 2)),
        ({"approximant": "IMRPhenomNSBH"}, (2.5, 1.4), Matter(True, 1)),
        ({"approximant": "TaylorF2", "model": "lal_binary_neutron_star"}, (1.4, 1.4), Matter(True, 2)),
    ],
)
def test_the_users_options_come_before_the_masses(options, binary, expected):
    values = {name: (mass, mass, mass) for name, mass in masses(*binary).items()}
    entry = Entry("GW200125", "GW200125-v1", 1, "test", TIME, (), values)
    assert choice(**options).first(entry, inspiral(snr=25)) == expected


@pytest.mark.parametrize(
    ("matter", "binary", "said"),
    [
        (Matter(True, 2), (1.5, 1.3), []),
        (Matter(True, 2), (3.2, 0.7), ["take both bodies to be under 3"]),
        (Matter(True, 1), (2.5, 1.8), ["take only the lighter body"]),
        (Matter(True, 1), (23, 2.6), ["does not suit this binary"]),
    ],
)
def test_a_posterior_that_belies_the_choice_gets_a_warning(matter, binary, said):
    doubts = choice(V3).doubts(matter, masses(*binary), inspiral(snr=25))
    assert all(part in doubt.text for part, doubt in zip(said, doubts, strict=True))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--prior-file", STARS, "--waveform-approximant", "IMRPhenomXAS"], "GW170817.prior has tides, but --wave"),
        (["--prior-file", BLACK_HOLES, "--waveform-approximant", V3], "NRTidalv3 has tides, but --prior-file"),
        (["--frequency-domain-source-model", "lal_binary_black_hole", "--waveform-approximant", V2], "hole has none"),
        (["--prior-file", "absent.prior"], "absent.prior, which is not a file"),
        (["--prior-file", "one.prior"], "Cannot find the masses in one.prior"),
        (["--prior-file", "bad.prior"], "Cannot read the prior of chirp_mass"),
    ],
)
def test_contradictions_and_bad_priors_are_refused_before_any_strain_is_read(words, message, capsys):
    Path("one.prior").write_text("chirp_mass = Uniform(minimum=1, maximum=2)\n")
    Path("bad.prior").write_text("chirp_mass = Uniform(least=1, maximum=2)\n")
    assert main(["event", "--data-dir", "absent", *words]) == 2
    assert message in capsys.readouterr().err


def test_a_given_prior_in_component_masses_with_tides_switched_off():
    Path("mine.prior").write_text("mass_1 = Uniform(minimum=2, maximum=2.001)\nmass_2 = 1\nlambda_1 = 0\nlambda_2 = 0")
    prior = read_given_prior("mine.prior")
    assert prior.tidal is None
    assert (*prior.chirp_masses, prior.ratio) == pytest.approx((2**0.6 / 3**0.2, 2**0.6 / 3**0.2, 0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("stars", "highest"), [(0, (0.99, 0.99, 5000, 5000)), (1, (0.99, 0.05, 0, 5000)), (2, (0.05, 0.05, 5000, 5000))]
)
def test_only_a_light_body_has_a_low_spin(stars, highest):
    Path("written.prior").write_text(prior_text(Ranges(1, 2, 10, 100), Matter(True, stars), V3))
    priors = bilby.gw.prior.BNSPriorDict(filename="written.prior")
    assert tuple(priors[name].maximum for name in ("chi_1", "chi_2", "lambda_1", "lambda_2")) == highest


@pytest.mark.parametrize(
    ("approximant", "model"),
    [(V2, "bilby_phenomx.source.binary_neutron_star"), ("IMRPhenomNSBH", "lal_binary_neutron_star")],
)
def test_the_source_model_goes_with_the_approximant(approximant, model):
    lines = method_lines({"waveform-approximant": approximant}, tidal=True)
    assert (lines["waveform-approximant"], lines["frequency-domain-source-model"]) == (approximant, model)


@pytest.mark.parametrize("approximant", [V2, V3])
def test_lalsuites_signal_ends_at_1_2_times_the_merger_frequency(approximant):
    binary = {"mass_1": 1.6, "mass_2": 1.2, "lambda_1": 300, "lambda_2": 1200}
    angles = dict.fromkeys(("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl", "theta_jn", "phase"), 0.0)
    frequencies = np.arange(4097.0)
    plus = bilby.gw.source.lal_binary_neutron_star(
        frequencies,
        **binary,
        **angles,
        luminosity_distance=1,
        waveform_approximant=approximant,
        PhenomXHMThresholdMband=0,
    )["plus"]
    # The taper underflows in its last few bins.
    assert frequencies[plus != 0][-1] == pytest.approx(1.2 * merger_frequency(binary, approximant), rel=0.01)


def test_a_band_that_ends_before_the_merger_is_named():
    binary = {"mass_1": 1.4, "mass_2": 1.4, "lambda_1": 400, "lambda_2": 400}
    assert "ends at 1600 Hz, below the merger near 19" in short_band(binary, 1600, "as it must")[0].text
    assert short_band(binary, highest_merger(1.22), "as it must") == []
    assert highest_merger(1.22) == pytest.approx(
        merger_frequency(binary | {"lambda_1": 100, "lambda_2": 100}), rel=0.05
    )


@pytest.mark.parametrize(
    ("recorded", "options", "rate", "highest", "why"),
    [
        (16384, {}, 8192, 2600, "raise --maximum-frequency"),
        (4096, {}, 4096, 1600, "sampled at 4096 Hz"),
        (2048, {}, 2048, 896, "sampled at 2048 Hz"),
        (4096, {"maximum_frequency": 700}, 4096, 700, "as --maximum-frequency asks"),
        (4096, {"psd": ["H1:short.txt"]}, 4096, 1200, "noise curve of H1 ends"),
    ],
)
def test_the_band_reaches_as_far_as_the_strain_allows(recorded, options, rate, highest, why):
    frequencies = np.arange(10.0, 1201)
    np.savetxt("short.txt", np.c_[frequencies, noise_curve("H1", frequencies)])
    folder = write_event(Path("data"), simulate(HEAVY, 20, rate=recorded)[0], recorded)
    observation, ranges, _, _ = observe(data_dir=folder, trigger_time=TIME, **options)
    observation.extend_bands(2600)
    data = observation.data(observation.segment(ranges))
    assert (data.strains["H1"].rate, data.bands["H1"].highest) == (rate, highest)
    assert data.psds["H1"][0][-1] >= highest
    assert why in observation.band_end()[1]


def test_a_segment_starts_later_only_if_the_signal_still_fits():
    """From 40 Hz the signal lasts 26.6 s, and the taper takes 1 s."""
    ranges, request = Ranges(1.185, 1.214, 1, 100, 0.2), EventRequest("any", minimum_frequency=40)
    for first, start in (0, 69.5), (70, 70), (72, 72):
        assert choose_segment(100, ranges, (first, 110), 40, request, False).start == start
    with pytest.raises(TooLittleStrainError):
        choose_segment(100, ranges, (73, 110), 40, request, False)


def test_a_record_without_masses_still_opens():
    ranges = {"lightest": 2.0, "heaviest": 2.1, "nearest": 1.0, "furthest": 500.0, "ratio": 0.05, "time": 0.1}
    saved = {"format_version": 2, "key": "k", "ranges": ranges, "widened": [], "raised": {"L1": 30.0}}
    Path("old_event.json").write_text(json.dumps(saved))
    assert EventFolder(Path(), "old").recall("k") == (Ranges(**ranges), [], {"L1": 30.0}, {})


def test_a_given_prior_is_copied_and_sets_the_segment(monkeypatch):
    def stop(*_, **__):
        raise StopIteration

    monkeypatch.setattr(analyse, "run_ini", stop)
    text = Path(BLACK_HOLES).read_text().replace("minimum=20,", "minimum=10,")
    Path("mine.prior").write_text(text)
    folder = write_event(Path("data"), simulate(HEAVY, 20)[0])
    with pytest.raises(StopIteration):
        analyse_event(EventRequest("own", Path("out"), folder, TIME, options={"prior-file": "mine.prior"}))
    args = read_settings("out/own.ini").args
    assert (Path(args.prior_file).read_text(), Path(args.prior_file).name, args.duration) == (text, "own.prior", 8)


@pytest.mark.long
def test_a_first_posterior_finds_a_neutron_star_beside_a_black_hole():
    """The bodies have 5.6 and 2.2 M☉. The signal has no tides, so its Λ is zero."""
    strain, truth = simulate({"chirp_mass": 3.0, "mass_ratio": 0.4}, 30)
    options = {"minimum_frequency": 46, "options": {"sampler-kwargs": "{nsamples: 300}"}}
    request = EventRequest("mixed", Path("out"), write_event(Path("data"), strain), TIME, **options)
    outcome, ini = analyse_event(request)
    assert_recovered(outcome, truth)
    assert "has no tides" not in " ".join(outcome.warnings)
    assert f"Tides are taken, with {V3}, since a first run's masses are" in " ".join(outcome.notices)
    posterior = outcome.result.posterior
    assert (posterior["lambda_1"] == 0).all() and posterior["lambda_2"].std() > 100
    assert posterior["chi_2"].abs().max() <= 0.05 < posterior["chi_1"].abs().max()
    assert float(read_settings(ini).args.maximum_frequency) > 1000
    assert not Path("out/previous").exists()

    again = analyse_event(request)[0]
    assert (again.reused, again.notices) == (True, outcome.notices)
    assert not Path("out/previous").exists()
