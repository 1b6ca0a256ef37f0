"""The fiducial point: judge the one that a user gave, and complete ours with a sky position and an orientation."""

import numpy as np

from bilby_phenomx._core.findings import warn
from bilby_phenomx._core.types import Columns, Real
from bilby_phenomx.likelihood import priors as prior_tools
from bilby_phenomx.likelihood.binning.bins import Bins
from bilby_phenomx.likelihood.binning.matched_filter import products
from bilby_phenomx.likelihood.columns import row
from bilby_phenomx.likelihood.search.annealing import Candidates, evaluate
from bilby_phenomx.likelihood.search.space import IntrinsicSpace
from bilby_phenomx.likelihood.signal.model import SignalModel

_POOR_LOSS = 10.0  # in ln L: beyond nearly every sample of a posterior
_POOR_OFFSET = 0.05  # s: more than the light time across the Earth
_WHOLE_RANGES = {"ra": 2 * np.pi, "azimuth": 2 * np.pi, "zenith": np.pi, "psi": np.pi, "theta_jn": np.pi}
_ROUNDS, _TRIALS, _KEPT = 25, 1024, 32  # of a random search over the four angles


def report_given(model: SignalModel, space: IntrinsicSpace, bins: Bins, best: Candidates) -> None:
    """Say so if the user's fiducial point was a poor one."""
    if space.fiducial is None:
        return
    faults, point = [], space.point_of(space.fiducial)
    if point is None:
        faults.append(f"does not give all of {', '.join(space.keys)}")
    elif not np.isfinite(space.log_prior(point)[0]):
        faults.append("lies outside the prior")
    elif best.peaks.statistic_n[0] - evaluate(model, space, bins, point).peaks.statistic_n[0] > _POOR_LOSS:
        faults.append("has masses or spins that fit the data poorly")
    time = space.fiducial.get(model.frame(space.fiducial).time)
    if time is not None and time[0] != model.network.start_time:  # which is bilby's placeholder
        offset = time[0] - model.network.start_time - loudest_arrival(model, best)
        if abs(offset) > _POOR_OFFSET:
            faults.append(f"is {offset:+.3f} s from the signal")
    if faults:
        found = ", ".join(f"{key} = {value:.6g}" for key, value in zip(space.keys, best.points_n[0], strict=True))
        warn(f"The given fiducial point {' and '.join(faults)}. It is replaced by a better one: {found}.")


def loudest_detector(best: Candidates) -> int:
    return int(np.argmax(np.abs(best.peaks.amplitude_nk[0]) ** 2 * best.peaks.norm_nk[0]))


def loudest_arrival(model: SignalModel, best: Candidates) -> float:
    """When the model's origin of time reaches the loudest detector, in s from the segment's start."""
    return float(best.peaks.arrival_nk[0, loudest_detector(best)] - model.templates.delays(best.binaries_n[:1])[0])


def complete_point(model: SignalModel, space: IntrinsicSpace, bins: Bins, best: Candidates) -> dict[str, float]:
    """The best binary, with the extrinsic parameters that fit its dominant component best within the prior's bounds."""
    rng, priors = np.random.default_rng(0), space.priors
    frame = model.frame(priors)
    inclination = "cos_theta_jn" if "cos_theta_jn" in priors else "theta_jn"
    keys = [frame.azimuthal, frame.polar, "psi", inclination]
    whole = {key: (0.0, _WHOLE_RANGES[key]) if key in _WHOLE_RANGES else (-np.pi / 2, np.pi / 2) for key in keys}
    lowest, highest = np.transpose([prior_tools.support(priors[key]) if key in priors else whole[key] for key in keys])
    if inclination in space.keys:  # the binary itself depends on it
        lowest[3] = highest[3] = best.points_n[0, space.keys.index(inclination)]
    waves_nkj = model.templates.evaluate(best.binaries_n[:1], bins.knots_j)[:, :1]
    loudest, start = loudest_detector(best), model.network.start_time
    arrival, delay = loudest_arrival(model, best), model.templates.delays(best.binaries_n[:1])[0]

    def fit(angles_n: Real) -> tuple[Columns, Real, Real]:
        samples = dict(zip(keys, angles_n.T, strict=True))
        samples[frame.time] = np.full(len(angles_n), start + arrival)
        iota = angles_n[:, 3] if inclination == "theta_jn" else np.arccos(angles_n[:, 3])
        late = model.antennas(samples)[2][:, loudest] - arrival
        samples[frame.time] = np.clip(samples[frame.time] - late, *prior_tools.support(priors[frame.time]))
        equatorial, antenna_nk, arrival_nk = model.antennas(samples)
        response_nk = model.templates.coefficients(antenna_nk, iota, np.zeros(len(iota)))[..., 0]
        overlap_nk, norm_nk = products(bins.dominant, waves_nkj.repeat(len(iota), axis=0), arrival_nk + delay)
        overlap = (np.conj(response_nk) * overlap_nk).sum(axis=1)
        return samples | equatorial, overlap, (np.abs(response_nk) ** 2 * norm_nk).sum(axis=1) + 1e-300

    angles_n = rng.uniform(lowest, highest, (4 * _TRIALS, 4))
    for _ in range(_ROUNDS):
        _, overlap, norm = fit(angles_n)
        kept = angles_n[np.argsort(-(np.abs(overlap) ** 2) / norm)[:_KEPT]]
        steps = (highest - lowest) * 10 ** rng.uniform(-4, -1, (_TRIALS, 1)) * rng.standard_normal((_TRIALS, 4))
        angles_n = np.vstack([kept, np.clip(kept[np.arange(_TRIALS) % _KEPT] + steps, lowest, highest)])
    samples, overlap, norm = fit(angles_n[:1])
    point = row(space.samples(best.points_n[:1]), 0) | row(samples, 0)
    phase = np.angle(overlap[0]) % (2 * np.pi) / model.templates.components[0].m
    fitted = {"phase": phase, "luminosity_distance": norm[0] / (abs(overlap[0]) + 1e-300)}
    for key, value in fitted.items():
        if key not in space.keys:
            point[key] = float(np.clip(value, *prior_tools.support(priors[key])) if key in priors else value)
    for key, prior in priors.items():
        if key.startswith("recalib_") and prior_tools.is_independent(prior):
            point[key] = float(prior.rescale(0.5))
    return point
