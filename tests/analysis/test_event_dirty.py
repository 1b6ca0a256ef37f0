"""`event` on strain with filters, gates, glitches and excess noise."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from event_checks import HEAVY, QUICK, TIME, assert_recovered, observe, stock_job
from gwosc_files import read_gwosc, write_gwosc
from gwosc_signals import START, simulate, sine_gaussian, write_event
from scipy import signal

from bilby_phenomx._core.lock import exclusive
from bilby_phenomx.analysis.event import EventRequest, analyse_event
from bilby_phenomx.analysis.event.glitches import above_excess_noise
from bilby_phenomx.analysis.event.prior_ranges import Ranges
from bilby_phenomx.analysis.event.write_inputs import EventFolder, digest
from bilby_phenomx.errors import InputError

RATE = 1024


def simulated(snr, detectors=("H1", "L1"), binary=HEAVY, glitches=()):
    strain, truth = simulate(binary, snr, detectors, rate=RATE)
    for detector, *glitch in glitches:
        strain[detector] += sine_gaussian(detector, *glitch, rate=RATE)
    return strain, truth


def observed(strain, **options):
    return observe(data_dir=write_event(Path("data"), strain, RATE), **options)


def filtered(values, order, cut, kind, run=signal.sosfiltfilt, rate=RATE):
    return run(signal.butter(order, cut, kind, fs=rate, output="sos"), values)


def assert_same_posterior(ours, theirs, names):
    """Medians within half a standard deviation. Sampling alone moves them by 0.08 of one."""
    ours, theirs = ours.result.posterior[names], theirs.result.posterior[names]
    assert ((ours.median() - theirs.median()).abs() < 0.5 * theirs.std()).all()
    np.testing.assert_allclose(ours.std(), theirs.std(), rtol=0.35)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda values: filtered(values, 8, 30, "highpass", signal.sosfilt),
            "L1 has been high-passed by a filter that",
        ),
        (lambda values: filtered(values, 8, (100, 150), "bandpass"), "L1 has been filtered .* under an octave"),
        (lambda values: 1e21 * values, "L1 is far too large"),
        (
            lambda values: values * np.clip(np.abs(np.arange(32 * RATE) / RATE - 15) * 4 - 0.4, 1e-6, 1) ** 2,
            "L1 has been gated",
        ),
    ],
)
def test_strain_that_cannot_be_used_is_refused(spoil, message):
    strain = simulated(16)[0]
    with pytest.raises(InputError, match=message):
        observed(strain | {"L1": spoil(strain["L1"])})


@pytest.mark.long
@pytest.mark.parametrize(
    ("snr", "detectors", "binary"),
    [
        (40, ["L1"], {"chirp_mass": 90, "mass_ratio": 0.9}),
        (300, ["H1", "L1"], HEAVY),
        (60, ["H1", "L1", "V1"], {"chirp_mass": 40, "mass_ratio": 0.12, "chi_1": -0.9}),
        (120, ["H1", "V1"], {"chirp_mass": 10, "mass_ratio": 0.6}),
    ],
)
def test_a_loud_signal_is_never_inpainted(snr, detectors, binary):
    observation, _, _, notes = observed(simulated(snr, detectors, binary)[0], trigger_time=START + 16)
    assert observation.trigger.kept and not observation.trigger.inpainted
    assert observation.time == pytest.approx(TIME, abs=0.06)
    assert "inpainted" not in " ".join(notes.warnings)


@pytest.mark.long
@pytest.mark.parametrize(
    ("snr", "detectors", "glitch", "message"),
    [
        (24, ["H1", "L1"], ("L1", 100, 16.32), r"L1 at GPS \d+16\.3"),
        (14, ["H1", "L1"], ("H1", 40, 16.4, 150, 12), r"H1 at GPS \d+16\.4"),
        (0, ["H1", "L1"], ("L1", 60, 16.2, 70, 4), r"L1 at GPS \d+16\.2.* no clear signal"),
    ],
)
def test_a_glitch_on_the_merger_or_in_its_place_is_refused(snr, detectors, glitch, message):
    with pytest.raises(InputError, match=message):
        observed(simulated(snr, detectors, glitches=[glitch])[0], trigger_time=TIME, detectors=detectors)


@pytest.mark.long
def test_a_glitch_just_after_a_loud_merger_is_inpainted_alone():
    observation, _, _, notes = observed(simulated(36, glitches=[("L1", 60, 16.56, 150, 4)])[0], trigger_time=TIME)
    assert sorted(transient.detector for transient in observation.trigger.kept) == ["H1", "L1"]
    (warning,) = notes.warnings
    assert f"glitch in L1 at GPS {START + 16}.56" in warning


@pytest.mark.long
def test_a_glitch_like_a_merger_is_told_from_the_signal_only_by_a_second_detector():
    strain, heavy = simulated(16)[0], {"chirp_mass": 80, "mass_ratio": 0.9}
    loud, quiet = (simulate(heavy, snr, ["L1"], rate=RATE, at=17.2)[0]["L1"] for snr in (22, 0))
    strain["L1"] += loud - quiet
    observation, _, _, notes = observed(strain, trigger_time=TIME)
    assert observation.time == pytest.approx(TIME, abs=0.05)
    assert f"glitch in L1 at GPS {START + 17}." in notes.warnings[0]
    with pytest.raises(InputError, match="two loud transients"):
        observed(strain, trigger_time=TIME, detectors=["L1"])


@pytest.mark.long
def test_inpainted_glitches_leave_the_posterior_of_the_clean_strain():
    glitches = [("L1", 400, 15.7, 70, 4), ("H1", 50, 16.75), ("H1", 2000, 7.0), ("L1", 30, 25.0, 40, 6)]
    outcomes = []
    for name, own in (("clean", []), ("dirty", glitches)):
        folder = write_event(Path(name), simulated(20, glitches=own)[0], RATE)
        outcomes.append(analyse_event(EventRequest(name, data_dir=folder, trigger_time=TIME, options=QUICK))[0])
    clean, dirty = outcomes
    assert dirty.failures == clean.warnings == ()
    assert sorted(warning[:41] for warning in dirty.warnings) == [
        f"A loud glitch in H1 at GPS {START + 16}.75 ",
        f"A loud glitch in L1 at GPS {START + 15}.70 ",
    ]
    assert f"H1 at GPS {START + 7}.00" in " ".join(dirty.notices)
    assert_same_posterior(dirty, clean, ["chirp_mass", "chi_eff", "luminosity_distance"])


@pytest.mark.long
def test_each_detector_keeps_to_its_band_and_stock_bilby_pipe_reads_that():
    strain, truth = simulated(22)
    strain["H1"] = filtered(filtered(strain["H1"], 8, 40, "highpass"), 4, (97, 103), "bandstop")
    bands = {"minimum_frequency": {"L1": 25}, "maximum_frequency": {"L1": 300}}
    outcome, ini = analyse_event(EventRequest(data_dir=write_event(Path("data"), strain, RATE), options=QUICK, **bands))
    assert_recovered(outcome, truth)
    assert "H1 has been filtered below" in " ".join(outcome.notices)
    assert [warning[:16] for warning in outcome.warnings] == ["The filter of H1"]
    job = stock_job(ini)
    hanford, livingston = job.interferometers
    assert (livingston.minimum_frequency, livingston.maximum_frequency, hanford.maximum_frequency) == (25, 300, 448)
    assert 45 < hanford.minimum_frequency < 60
    assert np.isinf(hanford.power_spectral_density_array[np.abs(hanford.frequency_array - 100) < 3]).all()
    rows = outcome.result.posterior[:5]
    stock = [job.likelihood.log_likelihood_ratio(row) for row in rows[list(job.priors)].to_dict("records")]
    np.testing.assert_allclose(rows["log_likelihood"], stock, rtol=0, atol=5e-3)


@pytest.mark.long
def test_excess_noise_at_the_lowest_frequencies_raises_that_detectors_band():
    strain, truth = simulated(18)
    rumble = filtered(np.random.default_rng(1).normal(size=32 * RATE), 6, (21, 28), "bandpass")
    strain["L1"] += 2.2e-21 * rumble * np.exp(-(((np.arange(32 * RATE) / RATE - 15.6) / 1.5) ** 4))
    request = EventRequest("noisy", data_dir=write_event(Path("data"), strain, RATE), trigger_time=TIME, options=QUICK)
    outcome, ini = analyse_event(request)
    assert_recovered(outcome, truth)
    assert "L1 has excess noise below 32 Hz" in " ".join(outcome.warnings)  # as over a tenth of its SNR lies there
    assert "minimum-frequency = {H1: 20, L1: 32}" in ini.read_text()
    again = analyse_event(request)[0]
    assert (again.reused, again.warnings) == (True, outcome.warnings)


def test_only_excess_noise_at_the_edge_of_the_band_is_cut_off():
    def entry(*powers):
        grades = [2 * (power > 1) for power in powers]
        return {
            "band_edges": [20, 32, 45, 64, 90],
            "band_power": powers,
            "band_error": [0.2] * 4,
            "band_excess": grades,
        }

    detectors = {"H1": entry(6, 1.3, 1, 1), "L1": entry(6, 3, 3, 1), "V1": entry(1, 1, 1, 1)}
    result = SimpleNamespace(meta_data={"likelihood": {"data_checks": {"detectors": detectors}}})
    assert above_excess_noise(result, dict.fromkeys(detectors, 20)) == {"H1": 32}


def test_the_released_record_of_an_event_still_opens():
    ranges = {"lightest": 20.0, "heaviest": 45.0, "nearest": 10.0, "furthest": 2000.0, "ratio": 0.05, "time": 0.1}
    released = "Ranges(lightest=20.0, heaviest=45.0, nearest=10.0, furthest=2000.0, ratio=0.05, time=0.1)"
    assert repr(Ranges(**ranges)) == released  # it enters the key
    record = {"format_version": 1, "key": digest(1), "ranges": ranges, "widened": ["the upper bound of chirp_mass"]}
    Path("old_event.json").write_text(json.dumps(record))
    assert EventFolder(Path(), "old").recall(digest(1)) == (Ranges(**ranges), record["widened"], {}, {})


@pytest.mark.long
def test_gw150914_after_a_high_pass(shared_folder):
    for path in (shared_folder / "data/GW150914").glob("*.hdf5"):
        start, values = read_gwosc(path)
        write_gwosc("data", path.name[2:4], start, 4096, filtered(values, 8, 30, "highpass", rate=4096))
    outcome = analyse_event(EventRequest("GW150914", data_dir=Path("data"), options=QUICK))[0]
    assert outcome.failures == ()
    assert " ".join(outcome.notices).count("has been filtered below 3") == 2
    medians = outcome.result.posterior[["chirp_mass", "geocent_time"]].median()
    assert medians.tolist() == [pytest.approx(31, abs=2), pytest.approx(1126259462.41, abs=0.02)]


@pytest.mark.long
def test_the_glitch_of_gw170817(shared_folder):
    folder = shared_folder / "data"
    options = {"psd": [f"{name}:{folder}/GW170817/GW170817_{name}_PSD.txt" for name in ("H1", "L1")]}
    # From 34 Hz a heavy template fits a piece of the signal, and must not end the search.
    options |= {"trigger_time": 1187008882.4}
    found = [observe(data_dir=folder / name, **options) for name in ("GW170817", "GW170817_with_glitch")]
    (clean, *_, quiet), (dirty, *_, notes) = found
    assert dirty.trigger.snrs == pytest.approx(clean.trigger.snrs, abs=0.5)
    assert dirty.trigger.chirp_mass == pytest.approx(1.1976, abs=0.01)
    assert [warning[:16] for warning in quiet.warnings] == ["The filter of H1", "The filter of L1"]
    assert "glitch in L1 at GPS 1187008881.3" in " ".join(notes.warnings)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "time", "said", "chirp_mass"),
    [
        ("GW170608", 1180922494.5, "H1 has been filtered below", (8.3, 8.7)),
        ("GW190514_065416", 1241852074.8, "L1 has excess noise below", (35, 65)),
        ("GW191109_010717", 1257296855.2, "has excess noise below", (45, 80)),
    ],
)
def test_real_events_whose_band_must_be_narrowed(shared_folder, name, time, said, chirp_mass):
    """The ranges hold the catalogue's 90% intervals, in the detector frame."""
    request = EventRequest(name, data_dir=shared_folder / "data/catalogue" / name, trigger_time=time, options=QUICK)
    outcome = analyse_event(request)[0]
    assert outcome.failures == ()
    assert said in " ".join([*outcome.notices, *outcome.warnings])
    assert chirp_mass[0] < outcome.result.posterior["chirp_mass"].median() < chirp_mass[1]
    assert outcome.result.posterior["H1_optimal_snr"].median() > 3


def test_a_one_way_filter_is_seen_at_the_start_of_a_long_file():
    values = np.random.default_rng(0).normal(0, 1e-22, 512 * RATE)
    write_gwosc("data", "L1", START - 400, RATE, filtered(values, 4, 30, "highpass", signal.sosfilt))
    with pytest.raises(InputError, match="ran one way"):
        observe(data_dir=Path("data"), trigger_time=TIME)


@pytest.mark.long
def test_a_second_event_in_one_folder_is_refused_before_it_writes():
    request = EventRequest("twice", data_dir=write_event(Path("data"), simulated(18)[0], RATE), trigger_time=TIME)
    folder = Path("outdir_twice")
    folder.mkdir()
    with exclusive(folder / ".twice.lock", ""), pytest.raises(InputError, match="Another analysis of twice"):
        analyse_event(request)
    assert list(folder.iterdir()) == []
