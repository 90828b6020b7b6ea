"""Kendall's τ-b through a normal base, for marginals with atoms.

Concordance less discordance is E[Σ Φ₂] − 1, where the sum is over the four corners of the cell of
scores that give the pair's values. A cell is a point along an axis on which the value is no atom.
"""

import math

import numpy as np

from covary.correlation.profiles import Profile
from covary.numerics.bivariate import bivariate_cdf, deviation
from covary.numerics.normal import density_on_host
from covary.numerics.quadrature import legendre, panel_rule

_REACH = 8.0
_SMALLEST_ATOM = 1e-9  # smaller ones count as continuous
_MOST_ATOMS = 1024
_FEW_EDGES = 128


class Cells:
    """The line of scores, cut into atoms and the continuous stretches between them."""

    def __init__(self, profile: Profile) -> None:
        from scipy.special import ndtr

        atoms = np.clip(profile.atoms[1:], -_REACH, _REACH)
        shares = ndtr(atoms[1]) - ndtr(atoms[0])
        self.untied = 1 - float(np.sum(shares**2))
        kept = shares > _SMALLEST_ATOM
        if np.count_nonzero(kept) > _MOST_ATOMS:
            kept = shares > np.sort(shares)[-32]
        self.atoms = atoms[:, kept]
        gaps = np.array([np.append(-_REACH, self.atoms[1]), np.append(self.atoms[0], _REACH)])
        self.stretches = gaps[:, ndtr(gaps[1]) - ndtr(gaps[0]) > 1e-13]


def tau(a: Cells, b: Cells, base: float) -> float:
    """τ-b for this base correlation."""
    if not base:
        return 0.0
    corners = [bivariate_cdf(h[:, None], k[None], base) for h in a.atoms for k in b.atoms]
    total = np.sum((corners[0] - corners[1] - corners[2] + corners[3]) * sum(corners))
    total += _along_stretches(a, b, base, both=True) + _along_stretches(b, a, base, both=False)
    return float(np.clip((total - 1) / math.sqrt(a.untied * b.untied), -1, 1))  # rounding only


def _along_stretches(a: Cells, b: Cells, base: float, *, both: bool) -> float:
    """The part from a's stretches with b's atoms, and if `both` with its stretches too."""
    from scipy.special import ndtr

    if not a.stretches.size:
        return 0.0
    s, edges = deviation(base), np.unique(b.atoms)
    width, cuts = 0.5, np.zeros(0)
    if s < 0.3 and len(edges) <= _FEW_EDGES:
        cuts = ((edges[:, None] + s * np.array([-6, -3, -1, 0, 1, 3, 6])) / base).ravel()
    elif s < 0.3:
        width = max(1.5 * s, 0.005)
    z, weights = np.hstack([panel_rule(low, high, width, cuts, 8) for low, high in a.stretches.T])
    weights = weights * density_on_host(z)

    total = 0.0
    for low, high in b.atoms.T:
        shares = weights * (ndtr((high - base * z) / s) - ndtr((low - base * z) / s))
        near = shares > 1e-15
        below = bivariate_cdf(z[near], low, base) + bivariate_cdf(z[near], high, base)
        total += 2 * shares[near] @ below
    nodes, inner = legendre(32)
    for ends in b.stretches.T if both else ():
        low, high = np.clip((ends[:, None] - base * z) / s, -6.5, 6.5)
        near = low < high
        widths, given = (high - low)[near, None], z[near, None]
        w = low[near, None] + widths * nodes
        density = widths * inner * density_on_host(w)
        below = np.sum(density * bivariate_cdf(given, base * given + s * w, base), 1)
        total += 4 * weights[near] @ below
    return total
