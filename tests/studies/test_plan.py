"""What a campaign decides before it samples: injections, seeds, and what it refuses."""

import dataclasses
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby_pipe.create_injections import create_injection_file
from bilby_pipe.input import Input
from scipy import stats

from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.problem.build import build_problem
from bilby_phenomx.errors import InputError
from bilby_phenomx.studies.campaigns.plan import plan_campaign
from bilby_phenomx.studies.study_ini import StudyIni

ROW = {"chirp_mass": 40, "mass_ratio": 0.5, "chi_1": 0, "chi_2": 0, "luminosity_distance": 1200, "ra": 1, "dec": 0.2}
ROW |= {"theta_jn": 0, "psi": 0.3, "phase": 1, "geocent_time": 1126259462}


def plan(ini, *words, models=("IMRPhenomXAS",)):
    return plan_campaign(StudyIni.of(ini, words), models)


def identity(run):
    return run.inputs, run.binary


def problem_of(run):
    settings = run.study_ini.read()
    return build_problem(settings, check_settings(settings), settings.args.generation_seed)


@pytest.mark.long
def test_the_default_population(checkout):
    """Its draws follow the prior, and its median SNR, by bilby's own inner product with LALSuite, is above 12."""
    made = plan(checkout / "configs/pp.ini", "--n-simulation", "200")
    problem = problem_of(made.runs[0])
    assert len(made.sampled) == 11
    for key in made.sampled:
        assert stats.kstest(made.injections[key], problem.priors[key].cdf).pvalue > 1e-5
    assert not any(run.outside for run in made.runs)
    generator = bilby.gw.WaveformGenerator(
        8,
        2048,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXAS"},
    )
    squares = []
    for row in made.injections.to_dict("records"):
        strain = generator.frequency_domain_strain(row)
        squares.append(
            sum(i.optimal_snr_squared(i.get_detector_response(strain, row)) for i in problem.interferometers)
        )
    assert np.sqrt(np.median(np.real(squares))) > 12


def test_each_injection_keeps_its_parameters_and_seeds(quick_ini):
    short, long = (plan(quick_ini, "--n-simulation", n) for n in (3, 6))
    assert list(map(identity, short.runs)) == list(map(identity, long.runs[:3]))
    chosen = plan(quick_ini, "--n-simulation", 6, "--injection-numbers", "[1, 4:6]")
    assert list(map(identity, chosen.runs)) == [identity(long.runs[i]) for i in (1, 4, 5)]
    seeds = [seed for run in long.runs for seed in run.study_ini.read().seeds.values()]
    assert len(set(seeds)) == 12


@pytest.mark.parametrize(("key", "change"), [("dec", 1e-7), ("chirp_mass", 1e-6), ("geocent_time", 1e-5)])
def test_a_record_survives_another_processors_rounding_but_no_real_change(quick_ini, key, change):
    """numpy's arcsin, for one, gives other last digits without AVX-512, and a job array may run on both kinds."""
    (run,) = plan(quick_ini, "--n-simulation", 1).runs
    run.save({"status": "done", "result": "a.hdf5"})
    run.result_file({}).mkdir()
    run.result_file({"result": "a.hdf5"}).touch()
    rounded = {name: value + 2 * np.spacing(value) for name, value in run.binary.items()}
    assert dataclasses.replace(run, binary=rounded).record()["status"] == "done"
    with pytest.raises(InputError, match="holds a campaign with other"):
        dataclasses.replace(run, binary=run.binary | {key: run.binary[key] + change}).record()


def test_a_drawn_seed_is_kept_in_the_folder(quick_ini):
    words = ("--n-simulation", 1, "--generation-seed", "None", "--outdir")
    first, again, other = (plan(quick_ini, *words, folder).seed for folder in "aab")
    assert first == again != other


def test_every_model_meets_the_same_data(quick_ini):
    made = plan(quick_ini, "--n-simulation", 2, models=["IMRPhenomXAS", "IMRPhenomD"])
    first, second, other = (problem_of(run).interferometers[0].frequency_domain_strain for run in made.runs[:3])
    assert np.array_equal(first, second)
    assert abs(np.vdot(first, other)) < 0.3 * np.vdot(first, first).real
    assert [run.same_convention for run in made.runs[:2]] == [True, False]
    assert [run.periods["psi"] for run in made.runs[:2]] == [np.pi / 2] * 2


def test_a_prior_in_the_detectors_frame(quick_ini):
    prior = quick_ini.with_suffix(".prior").read_text().splitlines()
    lines = [line for line in prior if not line.startswith(("ra ", "dec "))]
    lines += ["zenith = Uniform(minimum=0.5, maximum=0.501)", "azimuth = Uniform(minimum=0, maximum=6.28)"]
    Path("frame.prior").write_text("\n".join(lines))
    frame = ("--reference-frame", "H1L1", "--time-reference", "H1", "--deltaT", 0.002)
    made = plan(quick_ini, "--n-simulation", 5, "--prior-file", "frame.prior", *frame)
    h1, l1 = bilby.gw.detector.InterferometerList(["H1", "L1"])
    for place in made.injections[["ra", "dec", "geocent_time"]].to_numpy():
        assert abs(place[2] + h1.time_delay_from_geocenter(*place) - 1126259462) <= 0.001
        delay = abs(h1.time_delay_from_geocenter(*place) - l1.time_delay_from_geocenter(*place))
        assert delay == pytest.approx(np.linalg.norm(h1.vertex - l1.vertex) / 299792458 * np.cos(0.5), rel=1e-3)
    assert {"ra", "dec", "geocent_time"} < set(made.sampled)
    assert not any(run.outside for run in made.runs)


def test_calibration_errors_are_drawn_and_injected(quick_ini):
    words = [
        "--n-simulation",
        1,
        "--zero-noise",
        "True",
        "--gaussian-noise",
        "False",
        "--calibration-model=CubicSpline",
    ]
    for kind in ("amplitude", "phase"):
        words += [f"--spline-calibration-{kind}-uncertainty-dict", "{H1: 0.1, L1: 0.1, V1: 0.1}"]
    made, plain = plan(quick_ini, *words), plan(quick_ini, *words[:6])
    ifo, clean = (problem_of(each.runs[0]).interferometers[0] for each in (made, plain))
    row, band = made.injections.iloc[0], ifo.frequency_mask & (ifo.frequency_array < 100)
    assert row["recalib_H1_amplitude_0"] != 0 and not any("recalib" in key for key in made.sampled)
    ratio = ifo.frequency_domain_strain[band][0] / clean.frequency_domain_strain[band][0]  # at the first node
    assert abs(ratio) == pytest.approx(1 + row["recalib_H1_amplitude_0"])


@pytest.mark.parametrize("extension", ["dat", "json"])
def test_bilby_pipes_injection_files(quick_ini, extension):
    name, prior = f"made.{extension}", str(quick_ini.with_suffix(".prior"))
    create_injection_file(name, 3, prior_file=prior, trigger_time=1126259462, generation_seed=1, extension=extension)
    made, expected = plan(quick_ini, "--injection-file", name), Input.read_injection_file(name)
    pd.testing.assert_frame_equal(made.injections, expected, check_like=True, check_dtype=False, rtol=1e-14)
    assert problem_of(made.runs[2]).injection == pytest.approx(dict(expected.iloc[2]), rel=1e-14)


def test_injections_outside_the_prior_are_named(quick_ini):
    changes = [
        ({}, ()),  # face-on, where the density vanishes
        ({"mass_ratio": 1, "chirp_mass": 30, "psi": 4, "ra": -1}, ()),  # on two bounds, and in another turn
        ({"chirp_mass": 29.9}, ("chirp_mass",)),
        ({"chi_1": 0.1, "luminosity_distance": 1301}, ("luminosity_distance", "chi_1")),
        ({"geocent_time": 1126259462.1001}, ("geocent_time",)),
    ]
    pd.DataFrame([ROW | change for change, _ in changes]).to_csv("rows.dat", sep=" ", index=False)
    runs = plan(quick_ini, "--injection-file", "rows.dat").runs
    assert [run.outside for run in runs] == [names for _, names in changes]
    assert runs[1].truth["psi"] == pytest.approx(4 - np.pi)


@pytest.mark.long
def test_the_shipped_grid_lies_in_the_prior_and_the_surrogates_range(checkout):
    grid, ini = (checkout / "configs" / name for name in ("NRHybSur3dq8_grid.dat", "NRHybSur3dq8_injection.ini"))
    made = plan(ini, "--injection-file", grid, "--injection-waveform-approximant", "IMRPhenomTHM")
    assert len(made.runs) == 33 and not any(run.outside for run in made.runs)
    corners = made.injections[["mass_ratio", "chi_1", "chi_2"]].agg(["min", "max"])
    assert corners.to_numpy().tolist() == [[0.125, -0.8, -0.8], [1, 0.8, 0.8]]


@pytest.mark.parametrize("roll_off", [0.2, 1.0])
def test_a_zero_noise_snr_is_the_inner_product_under_any_taper(checkout, roll_off):
    """The signal arrives between samples, so the data are compared too."""
    row = ROW | {"chirp_mass": 25, "theta_jn": 0.6, "geocent_time": 1126259462.00021}
    words = ("--injection-waveform-approximant", "IMRPhenomD", "--tukey-roll-off", roll_off, "--duration", 8)
    text = str(row).replace("'", "")
    run = plan(checkout / "configs/NRHybSur3dq8_injection.ini", *words, "--injection-dict", text).runs[0]
    for ifo in problem_of(run).interferometers:
        hz = np.arange(20, 1000.01, 1 / 8)
        mass_1 = 25 * 1.5**0.2 / 0.5**0.6
        strain = bilby.gw.source.lal_binary_black_hole(
            np.arange(0, 1000.01, 1 / 8),
            *(mass_1, mass_1 / 2, 1200, *[0] * 6, 0.6, 1),
            waveform_approximant="IMRPhenomD",
            reference_frequency=20,
        )
        place = (1, 0.2, row["geocent_time"])
        signal = sum(ifo.antenna_response(*place, 0.3, key) * strain[key][160:] for key in strain)
        arrival = row["geocent_time"] - (1126259462 + 1 - 8) + ifo.time_delay_from_geocenter(*place)
        psd = np.interp(hz, ifo.power_spectral_density.frequency_array, ifo.power_spectral_density.psd_array)
        assert ifo.meta_data["optimal_SNR"] == pytest.approx(np.sqrt(4 / 8 * np.sum(np.abs(signal) ** 2 / psd)), 1e-9)
        data = ifo.frequency_domain_strain[ifo.frequency_mask]
        np.testing.assert_allclose(data, signal * np.exp(-2j * np.pi * hz * arrival), rtol=1e-8, atol=1e-35)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--n-simulation", "0"], "Set it, as in --n-simulation"),
        (["--n-simulation", "-2"], "Give a positive number"),
        (["--injection-numbers", "100"], "Choose from 0 to 99"),
        (["--injection-waveform-approximant", "IMRPhenomTMH"], "IMRPhenomTMH"),
        (["--injection-waveform-arguments", "{mode_array: [[3, 3]]}"], "mode_array"),
        (["--injection-dict", "{chirp_mass: 40, mass_ratio: 0.5}"], "lack .*a_1.*chi_1 and chi_2"),
        (["--sampler-kwargs", "{seed: 3}"], "each run needs its own"),
        (["--sampler-kwargs", "{nsampels: 3}"], "nsamples"),
        (["--psd-dict", "{H1: none.txt, L1: none.txt, V1: none.txt}"], "none.txt"),
        (["--gaussian-noise", "False", "--channel-dict", "{H1: GWOSC, L1: GWOSC, V1: GWOSC}"], "simulates its noise"),
    ],
)
def test_refusals(quick_ini, words, message):
    with pytest.raises(InputError, match=message):
        plan(quick_ini, *words)


def test_a_record_counts_only_beside_its_result_and_for_its_inputs(quick_ini):
    run = plan(quick_ini, "--n-simulation", 1).runs[0]
    changed = dataclasses.replace(run, inputs="other")
    run.fail("Out of memory.")
    assert (run.record()["message"], changed.record()) == ("Out of memory.", None)
    run.save({"status": "done", "result": "gone.hdf5"})
    assert run.record() is None
