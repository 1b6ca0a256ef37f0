"""Each script in run_examples/ runs, at a reduced size, and finds its signal."""

import re
import runpy
import sys
from pathlib import Path

import bilby
import pandas as pd
import pytest
from gwpy.timeseries import TimeSeries


@pytest.fixture
def run_example(checkout, monkeypatch):
    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *words])
        runpy.run_path(str(checkout / "run_examples" / name), run_name="__main__")

    return run


def test_no_example_is_left_out(checkout):
    """Those of the studies are run in tests/studies/."""
    names = {path.stem for path in (checkout / "run_examples").glob("*.py") if not path.name.startswith("study_")}
    assert names == {"GW150914", "GW150914_paper", "injection"}


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["phenomx", "dynesty"])
def test_injection(run_example, sampler):
    run_example("injection.py", "--quick", "--sampler", sampler)
    posterior = bilby.read_in_result(f"outdir_injection/{sampler}_result.hdf5").posterior
    for name, truth, widest in (("chirp_mass", 25, 0.5), ("luminosity_distance", 1800, 300)):
        assert abs(posterior[name].mean() - truth) < 4 * posterior[name].std() < 4 * widest


@pytest.mark.long
def test_gw150914(run_example, shared_folder, monkeypatch, capsys):
    """Local strain stands in for the download. It is too short to estimate the noise from, so PSDs are given."""
    folder = shared_folder / "data" / "GW150914"

    def fetch(ifo, start, end, sample_rate):
        path = folder / f"{ifo[0]}-{ifo}_LOSC_4_V2-1126259446-32.hdf5"
        return TimeSeries.read(path, format="hdf5.gwosc").crop(start, end)

    monkeypatch.setattr(TimeSeries, "fetch_open_data", fetch)
    psds = f"{{H1: {folder}/GWTC1_GW150914_PSDs_H1.dat, L1: {folder}/GWTC1_GW150914_PSDs_L1.dat}}"
    run_example("GW150914.py", "--psd-dict", psds, "--sampler-kwargs", "{nsamples: 500}", "--sampling-seed", "1")
    assert Path("outdir_GW150914/result/GW150914_corner.png").is_file()
    # GWTC-1 gives 3.1 ± 0.4.
    assert float(capsys.readouterr().out.split("Radiated energy:")[1].split()[0]) == pytest.approx(3.1, abs=0.4)


@pytest.mark.long
def test_gw150914_paper(run_example, shared_folder, capsys):
    """Both models' medians lie well inside GWTC-1's intervals, which the script has to quote rightly."""
    run_example("GW150914_paper.py", "--data-dir", str(shared_folder / "data"), "--sampler-kwargs", "{nsamples: 300}")
    published = pd.read_csv(shared_folder / "data/gwosc/event-versions.csv", index_col="shortName").loc["GW150914-v3"]
    rows = re.findall(r"^\| `(\w+)` \|(.*)\|$", capsys.readouterr().out, re.MULTILINE)
    assert len(rows) == 7
    for name, cells in rows:
        *ours, quoted = ([float(word) for word in cell.split()] for cell in cells.split("|"))
        assert quoted == [published[f"{name}{end}"] for end in ("", "_lower", "_upper")]
        for median, below, above in ours:
            assert median == pytest.approx(quoted[0], abs=(quoted[2] - quoted[1]) / 4)
            assert above - below == pytest.approx(quoted[2] - quoted[1], rel=0.35)
    for model in ("IMRPhenomXAS", "IMRPhenomD"):
        result = bilby.read_in_result(f"GW150914_paper/outdir/result/{model}_result.hdf5")
        assert result.meta_data["likelihood"]["waveform_arguments"]["waveform_approximant"] == model
        assert result.posterior["recalib_H1_phase_4"].std() > 0
    for figure in ("spin", "masses"):
        assert Path(f"GW150914_paper/GW150914_{figure}.png").stat().st_size > 10_000
