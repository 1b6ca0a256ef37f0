"""Compare `bilby_phenomx event` on 32 s of strain, with its own PSDs and priors, against stock bilby with GWTC-1's.

python benchmarks/event_accuracy.py FOLDER     # FOLDER has data/ and reference/, as for the tests
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bilby_phenomx.analysis.event import EventRequest, analyse_event
from bilby_phenomx.analysis.ini.preflight import check_settings
from bilby_phenomx.analysis.ini.settings import read_settings
from bilby_phenomx.analysis.problem.build import build_problem

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from problems import COMPARED


def compare(name: str, shared: Path, scratch: Path) -> str:
    outcome, ini = analyse_event(EventRequest(name, scratch / name, shared / "data" / name, cache=scratch))
    ours = outcome.result.posterior[COMPARED]
    theirs = pd.read_csv(shared / "reference" / f"{name}_posterior.csv")[COMPARED]
    places = (theirs < ours.median()).mean()
    widths = (ours.quantile(0.95) - ours.quantile(0.05)) / (theirs.quantile(0.95) - theirs.quantile(0.05))
    settings, powers = read_settings(ini), []
    for ifo in build_problem(settings, check_settings(settings), 1).interferometers:
        whitened = np.abs(ifo.frequency_domain_strain) ** 2 / ifo.power_spectral_density_array
        power = 2 * whitened[ifo.frequency_mask].mean() / ifo.duration / ifo.strain_data.window_factor
        powers.append(f"{ifo.name} {power:.2f}")
    return (
        f"{name}: whitened power with the signal {', '.join(powers)}; medians at the reference's quantiles "
        f"{places.min():.2f} to {places.max():.2f}; 90% widths {widths.min():.2f} to {widths.max():.2f} of its own"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(*(compare(name, Path(sys.argv[1]), Path(folder)) for name in ("GW150914", "GW151226")), sep="\n")
