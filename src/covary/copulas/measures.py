"""The correlations that a copula gives any marginals, worked out on the host."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import scipy

from covary.copulas.base import Copula, representable
from covary.copulas.chained import Chain
from covary.correlation.bases import pairs_of
from covary.correlation.measures import correlation_of
from covary.correlation.profiles import Profile
from covary.engine.arrays import compute, is_traced
from covary.engine.model import Model
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.numerics import Array
from covary.numerics.quadrature import legendre, panel_rule

_CHUNK = 1 << 15  # one length, so that a family compiles once
_MOST_CUTS = 96
_DRAWS = 1 << 18


def profiles_of(
    model: Model, marginals: Sequence[Marginal], names: Sequence[str], measure: str
) -> list[Profile]:
    """One for each column, once the measure is known to suit them. Equal marginals share one."""
    if is_traced(model, marginals):
        raise CovaryError(
            f"This correlation of {type(model).__name__} cannot be traced. Ask for it outside jit "
            "and grad, or estimate it from a sample."
        )
    pairs = pairs_of(marginals, names, measure)
    return [pairs.profiles[number] for number in pairs.numbers]


def by_quadrature(chain: Chain, a: Profile, b: Profile) -> float:
    """Pearson's or Spearman's, for a pair: a double integral over the noise.

    The inner rule is cut at the noise that takes the second score to each of its jumps, and to 0,
    which a conditional law with two modes crosses quickly.
    """
    cuts, reach = np.append(_cuts(b), 0), max(a.reach, b.reach)
    z, outer = panel_rule(-reach, reach, 0.25, np.concatenate([_cuts(a), cuts, -cuts]), 6)
    edges = np.tile(np.linspace(-reach, reach, 2 * int(2 * reach) + 1), (len(z), 1))
    crossings = np.clip(_second(_whiten, chain, z, cuts[None]), -reach, reach)
    edges = np.sort(np.hstack([edges, crossings]), axis=1)
    (nodes, weights), widths = legendre(6), np.diff(edges, axis=1)[..., None]
    noise = (edges[:, :-1, None] + widths * nodes).reshape(len(z), -1)
    inner = (widths * weights).reshape(noise.shape) * scipy.stats.norm.pdf(noise)
    scores = np.clip(_second(_colour, chain, z, noise), -2 * reach, 2 * reach)
    means = np.sum(inner * b(scores.ravel()).reshape(noise.shape), axis=1)
    return float(np.sum(outer * scipy.stats.norm.pdf(z) * a(z) * means))


def _cuts(profile: Profile) -> Array:
    """The breaks, or the ones at which most of the variation lies."""
    breaks = profile.breaks[np.abs(profile.breaks) < profile.reach]
    if len(breaks) <= _MOST_CUTS:
        return breaks
    jumps = (profile(breaks + 1e-7) - profile(breaks - 1e-7)) * scipy.stats.norm.pdf(breaks)
    return breaks[np.argsort(jumps)[-_MOST_CUTS:]]


def _second(method: Any, chain: Chain, first: Array, second: Array) -> Array:
    """The second row of a chain's map, for each of `first` with its row of `second`."""
    pairs = np.stack(np.broadcast_arrays(first[:, None], second))
    flat = np.pad(pairs.reshape(2, -1), [(0, 0), (0, -pairs[0].size % _CHUNK)])
    parts = [compute(method, chain, part) for part in np.split(flat, flat.shape[1] // _CHUNK, 1)]
    return np.concatenate(parts)[: pairs[0].size].reshape(pairs[0].shape)


@jax.jit
def _colour(chain: Chain, noise: Array) -> Array:
    return chain.colour(representable(noise))[1]


@jax.jit
def _whiten(chain: Chain, scores: Array) -> Array:
    return chain.whiten(representable(scores))[1]


def by_sampling(copula: Copula, profiles: Sequence[Profile], measure: str) -> Array:
    """An estimate from a fixed set of Sobol points, where no integral is at hand."""
    u = copula.sample(_DRAWS, seed=0, source="correlation", design="sobol")
    scores = scipy.special.ndtri(np.minimum(u, np.nextafter(1, 0)))
    columns = [profile(z) for profile, z in zip(profiles, scores.T, strict=True)]
    return correlation_of(columns, "kendall" if measure == "kendall" else "pearson")


def cell_means(profiles: Sequence[Profile], edges: Array, boxes: Array) -> Array:
    """The mean of each column's profile in each cell."""
    columns = zip(profiles, edges, boxes.T, strict=True)
    return np.stack([_bin_means(profile, own)[bins] for profile, own, bins in columns], axis=1)


def _bin_means(profile: Profile, edges: Array) -> Array:
    ends = scipy.special.ndtri(np.clip(edges, 0, 1))
    cuts = np.append(profile.breaks, ends)
    z, weights = panel_rule(-profile.reach, profile.reach, 0.125, cuts, 6)
    weights *= scipy.stats.norm.pdf(z)
    bins = np.clip(np.searchsorted(ends, z) - 1, 0, len(edges) - 2)
    total = np.bincount(bins, weights * profile(z), len(edges) - 1)
    mass = np.bincount(bins, weights, len(edges) - 1)
    return total / np.where(mass > 0, mass, 1)
