"""Fit a mixture to weighted points by expectation-maximisation."""

from dataclasses import replace

import numpy as np

from bilby_phenomx._core.types import Real
from bilby_phenomx.sampler.chart import Points
from bilby_phenomx.sampler.mixture import Mixture, Scaling

_ITERATIONS = 4  # few suffice, since each fit starts from the previous proposal


def fewest_points(n_dim: int) -> int:
    """The effective number of points below which a component's mean and widths are too noisy to use."""
    return 3 * n_dim + 4


def fit(points: Points, weight_n: Real, member_kn: Real, size: int, curved: bool) -> Mixture:
    """Fit at most `size` components, starting from the memberships `member_kn` of an earlier mixture."""
    weight_n = weight_n / weight_n.sum()
    scaling = _choose_scaling(points, weight_n, curved)
    arranged = scaling.arrange(points)
    mixture = _maximise(scaling, arranged, weight_n, member_kn, curved)
    member_kn = _prune(mixture.memberships(points), weight_n, size)
    mixture = _maximise(scaling, arranged, weight_n, _split(member_kn, points, weight_n, size), curved)
    for _ in range(_ITERATIONS - 2):
        mixture = _maximise(scaling, arranged, weight_n, mixture.memberships(points), curved)
    return mixture


def balance(mixture: Mixture, points: Points, weight_n: Real, ln_target_n: Real) -> Mixture:
    """Shift the shares towards the least variance of the importance weights, which favours thinly covered parts.

    The weighted points follow the target, whose density in z is exp(`ln_target_n`) up to a constant.
    """
    shape_kn = mixture.densities(points) / mixture.share[:, None] + 1e-300
    share, ln_amount_n = mixture.share, np.log(weight_n + 1e-300) + ln_target_n
    for _ in range(3):
        q_n = np.einsum("k,kn->n", share, shape_kn)
        ln_pull_n = ln_amount_n - np.log(q_n)
        pull_k = np.einsum("kn,n->k", shape_kn, np.exp(ln_pull_n - ln_pull_n.max()) / q_n)
        share = share * np.sqrt(pull_k / np.sum(share * pull_k)).clip(0.7, 2)
        share /= share.sum()
    return replace(mixture, share=share)


def _choose_scaling(points: Points, weight_n: Real, curved: bool) -> Scaling:
    """Standardise y, and put last the coordinates that a quadratic in the others predicts best."""
    origin = np.sum(points.y * weight_n, axis=1)
    unit = np.sqrt(np.sum((points.y - origin[:, None]) ** 2 * weight_n, axis=1)) + 1e-14
    d = len(unit)
    left = list(range(d))
    last: list[int] = []
    if curved:
        first, second = _monomials(d + 1, curved=True)
        h_dn = np.concatenate([np.ones((1, points.size)), (points.y - origin[:, None]) / unit[:, None]])
        gram = _gram(h_dn[first] * h_dn[second] * np.sqrt(weight_n))
        gram += np.diag(1e-10 * np.diag(gram) + 1e-12)
        while len(left) > 1:
            scatter = []
            for axis in left:
                others = [0] + [other + 1 for other in left if other != axis]
                terms = np.flatnonzero(np.isin(first, others) & np.isin(second, others))
                own = np.flatnonzero((first == 0) & (second == axis + 1))[0]
                cross = gram[terms, own]
                scatter.append(gram[own, own] - cross @ np.linalg.solve(gram[np.ix_(terms, terms)], cross))
            last.insert(0, left.pop(int(np.argmin(scatter))))
    order = np.array(left + last)
    return Scaling(order, origin[order], unit[order])


def _monomials(size: int, curved: bool) -> tuple[np.ndarray, np.ndarray]:
    """The pairs a ≤ b of the products h_a h_b; only those with a = 0 if not curved."""
    return np.triu_indices(size) if curved else (np.zeros(size, int), np.arange(size))


def _gram(rows: Real) -> Real:
    return rows @ rows.T


def _effective_counts(weight_kn: Real) -> Real:
    """The effective sample size of each component."""
    return weight_kn.sum(axis=1) ** 2 / (np.einsum("kn,kn->k", weight_kn, weight_kn) + 1e-300)


def _prune(member_kn: Real, weight_n: Real, size: int) -> Real:
    """Drop the components whose points the others explain best, so that a small, separate peak is kept."""
    while len(member_kn) > size:
        loss_k = np.einsum("kn,n->k", member_kn / (1.001 - member_kn), weight_n)
        member_kn = np.delete(member_kn, np.argmin(loss_k), axis=0)
        member_kn /= member_kn.sum(axis=0)
    return member_kn


def _split(member_kn: Real, points: Points, weight_n: Real, size: int) -> Real:
    """Cut the heaviest components across their longest axes, until there are `size`."""
    members = list(member_kn)
    priority = list(np.einsum("kn,n->k", member_kn, weight_n))
    while len(members) < size and max(priority) > 0:
        k = int(np.argmax(priority))
        own_n = members[k] * weight_n / priority[k]
        if _effective_counts(own_n[None])[0] < 4 * fewest_points(len(points.z)):
            priority[k] = 0
            continue
        offset_dn = points.z - np.einsum("dn,n->d", points.z, own_n)[:, None]
        axis = np.linalg.eigh(_gram(offset_dn * np.sqrt(own_n)))[1][:, -1]
        side_n = np.einsum("d,dn->n", axis, offset_dn) > 0
        members.append(members[k] * side_n)
        members[k] = members[k] * ~side_n
        priority.append(np.sum(members[-1] * weight_n))
        priority[k] = np.sum(members[k] * weight_n)
    return np.array(members)


def _maximise(scaling: Scaling, points: Points, weight_n: Real, member_kn: Real, curved: bool) -> Mixture:
    """Regress each coordinate of arranged points on those before it, in each component that has enough points."""
    d = len(points.z)
    weight_kn = member_kn * weight_n * (member_kn > 0.02)
    count_k = _effective_counts(weight_kn)
    enough = count_k >= fewest_points(d)
    weight_kn = weight_kn[enough] if enough.any() else weight_n[None]
    count_k = np.maximum(_effective_counts(weight_kn), fewest_points(d))
    first, second = _monomials(d, curved)
    moments = [_local_moments(points, own_n, first, second) for own_n in weight_kn]
    gram, mean, width, ln_slope = (np.array(values) for values in zip(*moments, strict=True))

    n_k, n_terms = len(gram), len(first)
    best = np.full((n_k, d), np.inf)
    uses_y, sigma, curve = np.zeros((n_k, d), bool), np.ones((n_k, d)), np.zeros((n_k, d, d, d))
    for j in range(d):
        straight, bent = np.flatnonzero((second <= j) & (first == 0)), np.flatnonzero(second <= j)
        for terms in (straight, bent) if len(bent) > len(straight) else (straight,):
            p = len(terms)
            normal = gram[:, terms[:, None], terms]
            cross = gram[:, terms[:, None], [n_terms + j, n_terms + d + j]]
            slope = np.linalg.solve(normal * (1 + 1e-11 * np.eye(p)) + 1e-11 * np.eye(p), cross)
            # The scatter of new points about the fit, which exceeds that of the points that made it.
            scatter = np.maximum(1 - np.sum(slope * cross, axis=1), 1e-10)
            scatter *= ((count_k + p) / np.maximum(count_k - p, 1))[:, None]
            for is_y in (0, 1):
                t = is_y * d + j
                spread = np.sqrt(scatter[:, is_y]) * width[:, t]
                # The entropy in z. Near a tie z wins, as it never strays outside the prior.
                cost = np.log(spread) - is_y * (ln_slope[:, j] - 0.01) + p / count_k
                better = (cost < best[:, j]) & (count_k > 2.5 * p)
                best[better, j], uses_y[better, j], sigma[better, j] = cost[better], is_y, spread[better]
                form = np.zeros((n_k, d, d))
                form[:, first[terms], second[terms]] = slope[:, :, is_y] * width[:, t, None]
                form[:, 0, 0] += mean[:, t]
                curve[better, j] = form[better]

    # From each component's own origin and units to the scaling's: h_local = change · h.
    change = np.tile(np.eye(d), (n_k, 1, 1))
    change[:, 1:, 0] = -mean[:, d:-1]
    change[:, 1:] /= width[:, d:-1, None]
    curve = change.transpose(0, 2, 1)[:, None] @ curve @ change[:, None]
    share = weight_kn.sum(axis=1)
    return Mixture(scaling, share / share.sum(), uses_y, sigma, curve)


def _local_moments(points: Points, weight_n: Real, first: np.ndarray, second: np.ndarray) -> tuple[Real, ...]:
    """One component's Gram matrix of (h_a h_b, z, y), the mean and the width of (z, y), and the mean of ln(dy/dz).

    The matrix is taken about that mean and in those widths: a shared origin would lose a narrow component's fourth
    moments to rounding.
    """
    d, own = len(points.z), np.flatnonzero(weight_n)
    weight_n = weight_n[own] / weight_n.sum()
    t_dn = np.concatenate([points.z.take(own, axis=1), points.y.take(own, axis=1)])
    mean = np.einsum("dn,n->d", t_dn, weight_n)
    t_dn -= mean[:, None]
    width = np.sqrt(np.einsum("dn,dn,n->d", t_dn, t_dn, weight_n)) + 1e-13
    t_dn /= width[:, None]
    h_dn = np.concatenate([np.ones((1, len(own))), t_dn[d:-1]])
    gram = _gram(np.concatenate([h_dn[first] * h_dn[second], t_dn]) * np.sqrt(weight_n))
    return gram, mean, width, np.einsum("dn,n->d", points.ln_slope.take(own, axis=1), weight_n)
