"""Tides, and the parameters of added terms, in the table, the corner plot and the page."""

import re
from pathlib import Path

import bilby
import h5py
import numpy as np
import pytest

from bilby_phenomx._records.result_files import read_result
from bilby_phenomx.report import save_corner_plot, summary_table, write_report
from bilby_phenomx.report.parameters import PARAMETERS, added_names
from bilby_phenomx.source.deviations import _ORDERS

RAMP = np.linspace(0, 1, 1001)
ABSENT = dict.fromkeys(("mass_ratio", "chi_eff", "luminosity_distance", "theta_jn", "ra", "dec"))
TIDES = {"lambda_1": 0.0, "lambda_2": 2000 * RAMP, "lambda_tilde": 1000 * RAMP[::-1]}
TERMS = {"dchi_2": RAMP - 0.5, "beta": RAMP**2, "H1_time": RAMP, "recalib_H1_phase_0": RAMP}


@pytest.fixture
def result(made_up):
    return made_up(size=1001, columns=ABSENT | TIDES | TERMS, injection_parameters={"lambda_tilde": 400, "beta": 0.1})


def test_the_table(result):
    rows = {name: rest for name, *rest in map(str.split, filter(None, summary_table(result).splitlines()))}
    assert rows["lambda_1"] == ["0.0000"] * 3
    assert rows["lambda_2"] == ["1000", "100", "1900"]
    assert rows["lambda_tilde"] == ["500", "50", "950", "400"]
    assert rows["dchi_2"] == ["0.000", "-0.450", "0.450"]
    assert (rows["beta"][0], rows["beta"][3]) == ("0.250", "0.100")
    assert not rows.keys() & {"H1_time", "recalib_H1_phase_0", "final_mass", "final_spin"}


def test_black_holes_have_no_rows_of_tides(made_up):
    assert "lambda" not in summary_table(made_up(columns=dict.fromkeys(TIDES, 0.0)))


def test_the_corner_plot(result):
    labels = [axes.get_xlabel() for axes in save_corner_plot(result, "corner.png").axes[-4:]]
    assert labels == [r"$\Lambda_2$", r"$\tilde{\Lambda}$", r"$\delta\chi_{2}$", "beta"]


def test_the_page(result):
    write_report(result, "page.html")
    page = Path("page.html").read_text("utf-8")
    assert re.findall('aria-label="Corner plot of ([^"]*)"', page)[1:] == [
        "tidal deformability 2, effective tidal deformability",
        "detector chirp mass [M☉], deviation at 1PN, beta",
    ]
    assert "500 <small>(50 to 950)" in page


def test_every_built_in_deviation_is_labelled_with_its_order():
    assert {name for name in PARAMETERS if name.startswith("dchi_")} == set(_ORDERS)
    for name, index in _ORDERS.items():
        assert f" {index / 2:g}PN" in PARAMETERS[name].words.replace("−", "-")


def test_no_parameter_of_a_precessing_binary_counts_as_added(made_up):
    names = [*bilby.gw.prior.BBHPriorDict(), *bilby.gw.prior.BNSPriorDict(), "zenith", "azimuth", "L1_time"]
    assert added_names({"": made_up(size=1, columns=dict.fromkeys(names, 1.0))}) == []


def test_gwtc_1s_tides():
    """For equal masses, the effective deformability is the mean of the two."""
    columns = dict.fromkeys(("m1_detector_frame_Msun", "m2_detector_frame_Msun"), 1.4) | {
        "lambda1": 200,
        "lambda2": 600,
    }
    columns |= dict.fromkeys(("spin1", "spin2", "costilt1", "costilt2", "costheta_jn"), 0)
    with h5py.File("GW0_GWTC-1.hdf5", "w") as file:
        file["lowSpin_posterior"] = np.array([(*columns.values(),)], [(key, float) for key in columns])
    row = read_result("GW0_GWTC-1.hdf5").posterior.loc[0]
    assert list(row[["lambda_1", "lambda_2", "lambda_tilde"]]) == pytest.approx([200, 600, 400])
