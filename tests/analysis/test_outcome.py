"""What a whole run says of its data, in the terminal, the result and the report."""

import logging
import math
import re
from pathlib import Path

import numpy as np
import pytest

from bilby_phenomx.analysis import Catalogue, read_outcome, run_ini
from bilby_phenomx.cli import main
from bilby_phenomx.cli.run import show

pytestmark = pytest.mark.long

NOTE = "30 M☉, é and 𝜒, but not \\xe9."
QUICK = ["--outdir", "out", "--sampling-seed", "1", "--sampler-kwargs", "{nsamples: 300}"]


def test_gw150914_has_one_notice_about_its_data(reference_ini, capsys):
    outcome = run_ini(reference_ini("GW150914"), QUICK, notices=[NOTE])
    assert (outcome.failures, outcome.warnings) == ((), ())
    notice, note, untested = outcome.notices
    assert note == NOTE and untested.startswith("Higher modes and precession were not tested.")
    assert re.match(r"From \d+ to 1000 Hz, H1 has 1\.[123]", notice)
    assert show(outcome, report=True) == 0
    assert f"Notice: {notice}" in capsys.readouterr().err
    assert "Every check passed" in outcome.report_file.read_text("utf-8")

    # summarypages copies the meta data into its own file, whose writer takes less than bilby's.
    from pesummary.io import read

    summary = read(str(outcome.result_file), disable_remnant=True)
    summary.write(file_format="pesummary", outdir=".", filename="summary.h5", hdf5=True)
    assert notice.encode() in Path("summary.h5").read_bytes()


def test_a_short_taper_on_gw150914_gets_a_warning(reference_ini):
    outcome = run_ini(reference_ini("GW150914"), [*QUICK, "--tukey-roll-off", "0.4"])
    assert outcome.trusted
    assert any("0.4 s taper" in text and "H1" in text and "tukey-roll-off = 1.0" in text for text in outcome.warnings)


def test_a_psd_without_the_strains_lines_fails_loudly(reference_ini, shared_folder, capsys, caplog, monkeypatch):
    """As a cleaned release's PSD does: GWTC-1's, with its lines below 100 Hz taken out."""
    for name in ("H1", "L1"):
        frequencies, psd = np.loadtxt(shared_folder / f"data/GW150914/GWTC1_GW150914_PSDs_{name}.dat").T
        smooth = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(psd, 60, "edge"), 121), axis=1)
        np.savetxt(f"{name}.txt", np.c_[frequencies, np.where(frequencies < 100, smooth, psd)])
    monkeypatch.setattr(logging.getLogger("bilby"), "handlers", [caplog.handler])
    assert main(["run", str(reference_ini("GW150914")), *QUICK, "--psd-dict", "{H1: H1.txt, L1: L1.txt}"]) == 3
    printed = capsys.readouterr().err
    assert printed.splitlines()[-1].startswith("DO NOT TRUST THIS RESULT.")
    outcome = read_outcome("out/result/GW150914_result.hdf5")
    assert outcome.result.meta_data["phenomx_run"]["failures"].splitlines() == list(outcome.failures)
    assert any("narrow lines" in text and "60.0 Hz" in text for text in outcome.failures)
    assert all(caplog.text.count(text) == printed.count(text) == 1 for text in outcome.failures)
    assert not set(outcome.failures) & set(outcome.warnings)
    assert main(["report", "out"]) == 0
    assert "Do not trust this result" in outcome.report_file.read_text("utf-8")


@pytest.mark.parametrize("result_format", ["hdf5", "json"])
def test_a_callers_notes_are_stored_and_replaced_without_sampling_again(small_ini, result_format):
    ini = small_ini({"result-format": result_format})
    catalogue = Catalogue("Tables é", {"chirp_mass": (30.0, math.nan, math.nan)})
    first = run_ini(ini, catalogue=catalogue, warnings=["It\nprecesses."], notices=["A choice."])
    untested = first.notices[-1]
    assert "were not tested" in untested and f"small_result.{result_format}" in untested
    assert (first.failures, first.warnings, first.notices) == ((), ("It precesses.",), ("A choice.", untested))
    assert not (first.reused or first.handed_over)
    assert run_ini(ini).warnings == first.warnings

    second = run_ini(ini, catalogue=catalogue, notices=["Another."])
    saved = read_outcome(second.result_file)
    assert second.reused
    assert (saved.warnings, saved.notices) == ((), ("Another.", untested))
    np.testing.assert_array_equal(saved.result.posterior["chirp_mass"], first.result.posterior["chirp_mass"])
    show(saved, report=True)
    assert "Catalogue: Tables é" in saved.report_file.read_text("utf-8")


def test_a_report_goes_aside_with_its_result(small_ini):
    show(run_ini(small_ini()), report=True)
    assert not run_ini(small_ini({"sampling-seed": "2"})).report_file.exists()
    names = sorted(path.name for path in Path("out/previous/1").iterdir())
    assert names == ["small_corner.png", "small_report.html", "small_result.hdf5"]


def test_every_result_of_a_process_says_that_the_model_extrapolates(small_ini):
    ini = small_ini(prior={"chi_1": "0.995", "chi_2": "-0.995"})
    for folder in ("first", "second"):
        outcome = run_ini(ini, [*QUICK, "--outdir", folder])
        assert any("IMRPhenomXAS is extrapolating" in text for text in outcome.warnings)
