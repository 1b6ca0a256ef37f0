"""Bad input stops before sampling, with a message that names the cause."""

from pathlib import Path

import pytest

from bilby_phenomx.analysis import run_ini
from bilby_phenomx.analysis.ini import options
from bilby_phenomx.analysis.ini.settings import known_options
from bilby_phenomx.errors import InputError, PhenomXError

REAL = {"zero-noise": None, "n-simulation": None, "injection-dict": None}
SLOW_MARGINALIZED = {"likelihood-type": "MarginalizedRelativeBinningLikelihood", "sampler": "dynesty"}
PRECESSING = {
    **dict.fromkeys(("chi_1", "chi_2")),
    **dict.fromkeys(("a_1", "a_2"), "Uniform(minimum=0, maximum=0.9)"),
    **dict.fromkeys(("tilt_1", "tilt_2"), "Sine()"),
    **dict.fromkeys(("phi_12", "phi_jl"), "Uniform(minimum=0, maximum=6.28)"),
}


def test_every_option_of_bilby_pipe_is_classified_once():
    known = {action.dest for action in known_options().values()}
    groups = [options.HONOURED, options.OUTPUT, options.IRRELEVANT, options.SKIPPED, options.DATA_SEARCH]
    listed = [name for group in (*groups, options.REFUSED) for name in group]
    assert len(listed) == len(set(listed))
    assert known - set(listed) == set()


@pytest.mark.parametrize(
    ("ini", "message"),
    [
        ({"duraton": "8"}, "Unknown option duraton.*Did you mean duration"),
        ({"duration": "four"}, "duration.*four"),
        ({"duration": "-4"}, "duration is -4"),
        ({"enforce-signal-duration": "yes"}, "duration is yes.*True or False"),
        ({"label": ""}, "label has no value"),
        ({"label": "a/b"}, "label = 'a/b'"),
        ({"detectors": "[H1, X9]"}, "detectors.*X9"),
        ({"detectors": "[H1, H1]"}, "lists one twice"),
        ({"prior-file": "absent.prior"}, "prior-file names absent.prior"),
        ({"prior-file": None}, "no prior"),
        ({"prior-file": "4s"}, "precess.*AlignedSpin"),
        ({"prior-file": None, "prior-dict": "{mass_ratio: Uniform(minimum=0,5, maximum=1)}"}, "decimal points"),
        ({"psd-dict": "{H1: aLIGO_early_psd.txt}"}, "no entry for L1"),
        ({"minimum-frequency": "600"}, "minimum-frequency"),
        ({"waveform-approximant": None}, "IMRPhenomPv2, precesses"),
        ({"waveform-approximant": "IMRPhenomXSA"}, "IMRPhenomXSA"),
        ({"reweighting-configuration": "{waveform-approximant: IMRPhenomD}"}, "reweighting-configuration"),
        ({"reweighting-configuration": "{likelihood-type: zero}"} | SLOW_MARGINALIZED, "reweighting-configuration"),
        ({"likelihood-type": "ROQGravitationalWaveTransient"}, "Cannot honour likelihood-type"),
        ({"duraton": "8", "lable": "x"}, "Did you mean duration.*Unknown option lable.*Did you mean label"),
        ({"convert-to-flat-in-component-mass": "True"}, "retired.*UniformInComponentsChirpMass"),
        ({"minimum-frequency": "{H1: 20, L1: 20, waveform: 0}"}, "minimum-frequency has waveform: 0.*remove that"),
        ({"minimum-frequency": "{H1: 20, L1: 20, waveform: None}"}, "minimum-frequency has waveform: None"),
        ({"minimum-frequency": "{H1: -20, L1: 20}"}, "minimum-frequency has H1: -20"),
        ({"minimum-frequency": "nan"}, "minimum-frequency has H1: nan"),
        ({"maximum-frequency": "{H1: 500}"}, "maximum-frequency has no entry for L1"),
        ({"n-simulation": "1000000000"}, "n-simulation asks for 1000000000 analyses, and the limit is 100000"),
        ({"sampler-kwargs": "{nsamples: 1000000000}"}, "nsamples is 1000000000, and the limit"),
        ({"number-of-response-curves": "1000000000"}, "number-of-response-curves is 1000000000, and the limit"),
        ({"gps-tuple": "(0, 4, 1000000000000)"}, "gps-tuple asks for 1000000000000"),
        ({"injection-numbers": "[0:1000000000000]"}, "injection-numbers asks for 1000000000000"),
        (REAL | {"detectors": "[ET]"}, "ET, for which an ini can only simulate"),
        ({"detectors": "[ET]", "time-reference": "ET"}, "time-reference is ET.*Use geocent"),
        ({"n-simulation": "3"}, "n-simulation is 3"),
        ({"extra-likelihood-kwargs": "{tolerence: 0.1}"}, "tolerence.*Did you mean tolerance"),
        ({"sampler": "dynasty"}, "Did you mean dynesty"),
        ({"sampler-kwargs": "{nsampels: 9}"}, "nsampels.*Did you mean nsamples"),
        ({"sampler-kwargs": "{nsamples: many}"}, "nsamples is 'many'"),
        ({"spline-calibration-amplitude-uncertainty-dict": "{H1: 0.1}"}, "no effect without a calibration model"),
        ({"calibration-model": "CubicSpline"}, "H1 has no calibration uncertainty"),
        ({"deltaT": "5"}, "geocent_time spans.*the segment spans"),
        (REAL, "channel-dict has no entry for H1"),
        (REAL | {"channel-dict": "{H1: LOCAL, L1: LOCAL}"}, "data-dict has no file for H1"),
    ],
)
def test_bad_ini(small_ini, ini, message):
    with pytest.raises(InputError, match=message):
        run_ini(small_ini(ini))
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (PRECESSING, "precess.*a_1, tilt_1, a_2, tilt_2, phi_12, phi_jl.*AlignedSpin"),
        ({"mass1": "Constraint(minimum=5, maximum=40)"}, "Constraint on mass1.*Did you mean mass_1"),
        ({"mass_1": "Constraint(minimum=500, maximum=600)"}, "None of .* obeys"),
        ({"mass_1": "Uniform(minimum=5, maximum=40)"}, "any 2 of them"),
        ({"psi": None}, "lacks psi"),
        ({"chi_2": None}, "does not determine"),
        ({"theta_jn": None, "thetajn": "Sine()"}, "thetajn.*Did you mean theta_jn"),
        ({"lambda_1": "Uniform(minimum=0, maximum=500)"}, "lambda_1"),
        ({"chirp_mass": "Uniform(minimum=24, maximum=38"}, "Line 1 of"),
        ({"chirp_mass": "Uniform(minimum=24,5, maximum=38)"}, "Line 1 of.*decimal points"),
        ({"psi": "Uniform(minimum=3, maximum=0)"}, "Cannot read the prior of psi"),
        ({"chirp_mass": "Unifrom(minimum=24, maximum=38)"}, "Unifrom"),
        ({"chirp_mass": "Uniform(minimum=2, maximum=38)"}, "Set duration to"),
    ],
)
def test_bad_prior(small_ini, prior, message):
    with pytest.raises(InputError, match=message):
        run_ini(small_ini(prior=prior))
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("ini", "message"),
    [
        ({"waveform-arguments-dict": "{PhenomXInspiralPhaseVerson: 105}"}, "PhenomXInspiralPhaseVerson"),
        ({"waveform-approximant": "IMRPhenomTHM"}, "harmonic"),
        ({"extra-likelihood-kwargs": "{tolerance: -1}"}, "tolerance"),
        ({"extra-likelihood-kwargs": "{tolerance: small}"}, "tolerance"),
    ],
)
def test_bad_model(small_ini, ini, message):
    with pytest.raises(PhenomXError, match=message):
        run_ini(small_ini(ini))
    assert not list(Path().rglob("*.hdf5"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--duraton", "8"], "Unknown option duraton in the command line"),
        (["--duration"], "--duration has no value"),
        (["--detectors", "H1", "L1"], "Unexpected L1"),
        (["--outdir", "small.prior"], "Cannot write to"),
    ],
)
def test_bad_command_line(small_ini, words, message):
    with pytest.raises(InputError, match=message):
        run_ini(small_ini(), words)
