"""The prior file that `event` writes."""

from bilby_phenomx.analysis.event.matter import HEAVIEST_NEUTRON_STAR, LARGEST_LAMBDA, LOW_SPIN, Matter, is_mixed
from bilby_phenomx.analysis.event.prior_ranges import Ranges
from bilby_phenomx.analysis.problem.prior_checks import ALIGNED_SPINS, ISOTROPIC_SPINS
from bilby_phenomx.likelihood.signal.templates.lal_modes import PRECESSING


def prior_text(ranges: Ranges, matter: Matter, approximant: str) -> str:
    """The prior file for these bounds and bodies. The spins are isotropic for black holes in a model that precesses."""
    lines = {
        "chirp_mass": "bilby.gw.prior.UniformInComponentsChirpMass(name='chirp_mass', "
        f"minimum={ranges.lightest:g}, maximum={ranges.heaviest:g})",
        "mass_ratio": "bilby.gw.prior.UniformInComponentsMassRatio(name='mass_ratio', "
        f"minimum={ranges.ratio:g}, maximum=1)",
        **(ISOTROPIC_SPINS if approximant in PRECESSING and not matter.tidal else ALIGNED_SPINS),
        **(_tidal_lines(matter.stars, approximant) if matter.tidal else {}),
        "luminosity_distance": "bilby.gw.prior.UniformSourceFrame(name='luminosity_distance', "
        f"minimum={ranges.nearest:g}, maximum={ranges.furthest:g}, unit='Mpc')",
        "ra": "Uniform(name='ra', minimum=0, maximum=2 * np.pi, boundary='periodic')",
        "dec": "Cosine(name='dec')",
        "theta_jn": "Sine(name='theta_jn')",
        "psi": "Uniform(name='psi', minimum=0, maximum=np.pi, boundary='periodic')",
        "phase": "Uniform(name='phase', minimum=0, maximum=2 * np.pi, boundary='periodic')",
    }
    return "".join(f"{key} = {value}\n" for key, value in lines.items())


def _tidal_lines(stars: int, approximant: str) -> dict[str, str]:
    lines = {
        key: f"bilby.gw.prior.AlignedSpin(name='{key}', a_prior=Uniform(minimum=0, maximum={LOW_SPIN}))"
        for key in ("chi_2", "chi_1")[:stars]
    }
    lines |= {key: f"Uniform(name='{key}', minimum=0, maximum={LARGEST_LAMBDA})" for key in ("lambda_1", "lambda_2")}
    if stars == 1:
        lines["lambda_1"] = "0.0"
    if is_mixed(approximant):  # LALSuite refuses a heavier star, going by the detector frame
        lines["mass_2"] = f"Constraint(name='mass_2', minimum=0, maximum={HEAVIEST_NEUTRON_STAR:g})"
    return lines
