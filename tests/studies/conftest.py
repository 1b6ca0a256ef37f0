"""Small campaigns, and a noise curve."""

import os
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest


@pytest.fixture(scope="session")
def design_psd():
    """A function from frequencies to the design PSD, which is infinite outside a band."""
    curve = bilby.gw.detector.PowerSpectralDensity(psd_file="aLIGO_ZERO_DET_high_P_psd.txt")

    def psd(frequencies, minimum=20.0, maximum=1000.0):
        in_band = (frequencies >= minimum) & (frequencies <= maximum)
        return np.where(in_band, np.interp(frequencies, curve.frequency_array, curve.psd_array), np.inf)

    return psd


@pytest.fixture(scope="session")
def quick_ini(checkout, tmp_path_factory):
    """configs/pp.ini for heavy binaries without spin, which take a fraction of the time."""
    folder = tmp_path_factory.mktemp("quick")
    lines = [line for line in (checkout / "configs/pp.prior").read_text().splitlines() if not line.startswith("chi_")]
    prior = "\n".join([*lines, "chi_1 = 0", "chi_2 = 0"]).replace("minimum=10, maximum=50", "minimum=30, maximum=50")
    (folder / "quick.prior").write_text(prior)
    text = (checkout / "configs/pp.ini").read_text().replace("pp.prior", str(folder / "quick.prior"))
    for old, new in (
        ("duration = 8", "duration = 4"),
        ("2048", "1024"),
        ("= 1000", "= 500"),
        ("nsamples: 1000", "nsamples: 300"),
    ):
        assert old in text
        text = text.replace(old, new)
    (folder / "quick.ini").write_text(text)
    return folder / "quick.ini"


@pytest.fixture(scope="session")
def campaign(quick_ini, tmp_path_factory):
    """Four injections on one worker: what every other way of running them must give."""
    from bilby_phenomx.studies import pp_study

    return pp_study(quick_ini, ["--n-simulation", "4", "--outdir", tmp_path_factory.mktemp("campaign")])


@pytest.fixture(scope="session")
def program():
    """A function from an installed command's name to its path."""
    return lambda name: str(Path(sys.executable).with_name(name))


@pytest.fixture(scope="session")
def call(program):
    """Run an installed command, which must succeed, and return its standard output."""

    def run(name, *words, env=os.environ):
        path = os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])
        done = subprocess.run(
            [program(name), *map(str, words)], capture_output=True, text=True, env={**env, "PATH": path}, timeout=600
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
