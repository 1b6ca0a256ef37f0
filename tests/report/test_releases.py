"""Catalogues' posterior releases as results."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from bilby_phenomx._records.result_files import read_result, read_results
from bilby_phenomx.cli import main
from bilby_phenomx.errors import InputError

RAMP = np.linspace(0, 1, 201)


@pytest.fixture
def release():
    with h5py.File("GW0.h5", "w") as file:
        file["version/pesummary"] = [b"1.0"]
        for label, low in (("C01:IMRPhenomXPHM", 20), ("C01:Mixed", 40)):
            file[f"{label}/posterior_samples"] = np.rec.fromarrays([low + 10 * RAMP], names="chirp_mass")
        file["C01:IMRPhenomXPHM/approximant"] = [b"IMRPhenomXPHM"]
        file["C01:Mixed/meta_data/sampler/ln_bayes_factor"] = [b"NaN"]
    return "GW0.h5"


def test_every_analysis_is_shown_and_none_is_vouched_for(release, capsys):
    assert main(["report", release]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [
        *("C01:IMRPhenomXPHM", "C01:Mixed", "Report:")
    ]
    page = Path("GW0_report.html").read_text("utf-8")
    assert "25.00 <small>(20.50 to 29.50)" in page and "45.00 <small>(40.50 to 49.50)" in page
    assert page.count("Not fully checked") == page.count("is not given") == 2
    assert "<dd>IMRPhenomXPHM</dd>" in page and "<dt>bilby</dt>" not in page


def test_one_analysis_is_chosen_after_a_colon(release):
    assert read_result(f"{release}:C01:Mixed").posterior["chirp_mass"].median() == 45
    with pytest.raises(InputError, match=r"Choose one, as in GW0\.h5:C01:IMRPhenomXPHM"):
        read_result(release)
    with pytest.raises(InputError, match="Did you mean C01:Mixed"):
        read_result(f"{release}:C01:mixd")


def test_gwtc_1s_layout():
    columns = {"m1_detector_frame_Msun": 40, "m2_detector_frame_Msun": 20, "spin1": 0.6, "spin2": 0.3, "costilt1": 0.5}
    columns |= {"costilt2": -1, "costheta_jn": 0, "luminosity_distance_Mpc": 400, "right_ascension": 1}
    with h5py.File("GW0_GWTC-1.hdf5", "w") as file:
        file["Overall_posterior"] = file["prior"] = np.array([(*columns.values(),)], [(key, float) for key in columns])
    result = read_result("GW0_GWTC-1.hdf5")
    expected = {"chirp_mass": 800**0.6 / 60**0.2, "mass_ratio": 0.5, "chi_eff": 0.1, "theta_jn": np.pi / 2, "ra": 1}
    assert result.label == "Overall"
    assert dict(result.posterior.loc[0, list(expected)]) == pytest.approx(expected)


@pytest.mark.long
def test_a_file_that_pesummary_wrote():
    from pesummary.io import write

    samples = np.c_[30 + RAMP, 0.1 - RAMP]
    sampler = {"ln_bayes_factor": 12.5, "ln_evidence_error": 0.25}
    options = {"label": "C01:A", "filename": "release.h5", "file_kwargs": {"sampler": sampler, "meta_data": {}}}
    write(["chirp_mass", "spin_1z"], samples, package="gw", file_format="pesummary", outdir=".", **options)
    (result,) = read_results("release.h5")
    np.testing.assert_array_equal(result.posterior[["chirp_mass", "chi_1"]], samples)
    assert (result.label, result.log_bayes_factor, result.log_evidence_err) == ("C01:A", 12.5, 0.25)
