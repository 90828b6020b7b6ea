"""The base class of marginals."""

from abc import abstractmethod
from functools import lru_cache, partial
from typing import Any, ClassVar, Literal, NamedTuple, Self, final

import numpy as np

from covary.engine.arrays import as_real, is_traced, library_for
from covary.engine.hooks import Sampler
from covary.engine.limits import MOST_PARTS, require_at_most
from covary.engine.model import Model
from covary.engine.parameters.constraints import POSITIVE
from covary.engine.parameters.fields import assemble, constraints_of, fields_of, replace
from covary.engine.run.calls import apply, evaluate
from covary.errors import CovaryError
from covary.marginals import eliciting
from covary.marginals.moments import Moments, moments_of
from covary.numerics import Array, normal, stop_gradient, xp
from covary.numerics.backend import jit
from covary.numerics.pieces import Pieces, Rising
from covary.numerics.quadrature import normal_rule
from covary.numerics.rounding import Rounding

Support = Literal["continuous", "discrete", "mixed"]

_LISTED = 1024  # counts at which a quadrature rule is cut

# The logistic function has poles at ±πi, so panels may widen with their distance from its centre.
LOGIT_KNOTS = (-38.0, -20, -10, -4, 0, 4, 10, 20, 38)


class Span(NamedTuple):
    """Where the data of a fit lie. A fitted support must reach beyond `low` and `high`."""

    low: Array
    mean: Array
    high: Array

    def log_gaps(self, low: Array, high: Array) -> Array:
        """The logarithms of how far a starting support reaches beyond each end."""
        gaps = np.array([self.low - low, high - self.high])
        return np.log(np.maximum(gaps, 1e-8))  # coarse data can put a guess inside the margin


class ScoreMap(Sampler):
    """An increasing, elementwise map from normal scores to values."""

    _broadcasts = True

    @abstractmethod
    def _from_normal(self, z: Array) -> Array:
        """F⁻¹(Φ(z))."""

    def _advance(self, state: Any, noise: Array) -> tuple[Any, Array]:
        return state, self._from_normal(noise)

    # What `Pieces` needs of the sampler of an `_on_host` marginal.

    @property
    def _is_plain(self) -> bool:
        """Whether it is a formula or one even table: quick, and of one shape for its family."""
        return True

    def _breaks(self) -> Array:
        """The scores at which it jumps or bends. A NaN among them says that they are too many."""
        return np.zeros(0)

    def _unrounded(self) -> tuple["ScoreMap", Rounding | None]:
        """A map with fewer jumps, and the rounding that makes this one of it."""
        return self, None

    def _rising(self) -> Rising:
        (smooth, rounding), ends = self._unrounded(), self._from_normal(np.array([-np.inf, np.inf]))
        return Rising(smooth._from_normal, smooth._breaks(), rounding, ends)

    def _for_tiles(self) -> Sampler:
        pieces = None if self._is_plain else Pieces.of([self._rising()])
        return _InPieces(pieces) if pieces else self


@final
class _InPieces(ScoreMap):
    pieces: Pieces

    def _from_normal(self, z: Array) -> Array:
        return self.pieces(z, np.zeros((1,) * z.ndim, np.int32))


class Marginal(Model, ScoreMap):
    """A univariate distribution.

    A subclass declares its parameters and writes `_from_normal`, `_to_normal` and `_log_prob`,
    elementwise. Everything else has a numerical fallback. Pathwise gradients are right for every
    parameter of a continuous marginal.
    """

    #: The changes of units that keep a member in its family, which `_moved` carries out.
    _closed_under: ClassVar[Literal["affine", "scale", "nothing"]] = "nothing"
    #: Which `_coordinates` are the logs of the gaps between the data and the ends of the support.
    _gaps: ClassVar[tuple[int, ...]] = ()
    #: Whether the likelihood grows without bound as one of those closes.
    _spikes: ClassVar[bool] = False
    #: The function that makes a member, for a family that `fit` cannot search.
    _fitted_by: ClassVar[str | None] = None
    #: How many numbers determine a member, if they are fewer than its parameters.
    _freedom: ClassVar[int | None] = None
    #: Whether its support is open, and ends at its `_limits`, or for a scale family at 0.
    _is_open: ClassVar[bool] = False

    @property
    def _support(self) -> Support:
        """Whether none, all or some of the probability is on single values."""
        return "continuous"

    @abstractmethod
    def _to_normal(self, x: Array) -> Array:
        """Φ⁻¹(F(x)), which is ∓∞ outside the support."""

    def _score_interval(self, x: Array) -> tuple[Array, Array]:
        """Φ⁻¹ of P(X < x) and of P(X ≤ x): the scores that give x."""
        return (z := self._to_normal(x)), z

    def _cdf(self, x: Array) -> Array:
        return normal.cdf(self._score_interval(x)[1])

    def _sf(self, x: Array) -> Array:
        return normal.cdf(-self._score_interval(x)[1])

    def _ppf(self, u: Array) -> Array:
        return self._from_normal(normal.quantile(u))

    def _moments(self) -> Moments:
        z, roots = normal_rule(self._knots())
        return moments_of(self._deviations(z), roots, self._from_normal(xp.zeros(())))

    def _corners(self, window: int) -> Array:
        """Values that are atoms, or at which the density breaks. Counts list at most `window`."""
        return xp.zeros(0)

    def _nearest_atom(self, x: Array) -> Array:
        """For a law on a grid, which `_corners` may not list whole: the point nearest x."""
        return xp.round(x)

    def _window(self) -> Array:
        """The `window` with which `_corners` leaves out no likely count."""
        return xp.zeros(())

    def _knots(self) -> Array:
        """Scores at which `_from_normal` jumps, or bends too sharply for panels of unit width."""
        corners = stop_gradient(self._corners(_LISTED))
        return xp.concatenate(self._score_interval(corners)) if corners.size else corners

    def _deviations(self, z: Array) -> Array:
        """Values less the median, without the rounding that a far-off location would bring."""
        centred = self
        if self._closed_under == "affine":
            centred = self._moved(-self._from_normal(xp.zeros(())), xp.ones(()))
        values = centred._from_normal(xp.append(z, 0))
        return values[:-1] - values[-1]

    def _few_deviations(self, z: Array) -> Array:
        """`_deviations` from any origin, at so few scores that a table would not pay."""
        return self._deviations(z)

    def _require_few(self, within: list[Any]) -> None:
        require_at_most(len(within), MOST_PARTS, "The number of marginals within one")

    def _sampler(self) -> ScoreMap:
        return self

    def _to_noise(self, x: Array) -> Array:
        return self._to_normal(x)

    def _log_terms(self, x: Array, pairwise: bool) -> Array:
        median = stop_gradient(self)._from_normal(xp.zeros(()))
        return xp.where(xp.isnan(x), 0, self._log_prob(xp.where(xp.isnan(x), median, x)))

    def _open_ends(self) -> tuple[Array, Array] | None:
        """The ends of its support, if one is finite and a value there would have no score."""
        if not self._is_open:
            return None
        own, ends = (
            library_for(self),
            (0.0, np.inf) if self._closed_under == "scale" else self._limits,
        )
        return own.minimum(*ends), own.maximum(*ends)

    def _inner_ends(self, dtype: Any) -> tuple[Array, Array] | None:
        if (ends := self._open_ends()) is None:
            return None
        own, info = library_for(self), np.finfo(dtype)
        low, high = (own.asarray(end, float) for end in ends)
        unit = getattr(self, "scale", own.where(high - low < np.inf, high - low, 1))
        least = own.maximum(float(info.tiny), 1024 * float(info.tiny) * unit)
        steps = [
            own.where(abs(x) < np.inf, abs(x) * float(info.eps), 0) + least for x in (low, high)
        ]
        has_room = low + steps[0] < high - steps[1]
        return low + has_room * steps[0], high - has_room * steps[1]

    def _admit(self, call: str) -> None:
        if call == "to_noise":
            self._require_density(call)

    def _require_density(self, call: str) -> None:
        if self._support != "continuous":
            raise CovaryError(
                f"{call} needs continuous marginals: {type(self).__name__} has values that stand "
                "for a whole interval of the base, so the map has no inverse."
                + " On a normal base, use method='pairwise'."
                * (call == "log_prob")
            )

    @property
    def _event_ndim(self) -> int:
        return 0

    # What a fit needs.

    @classmethod
    def _fits_between(cls, low: float, high: float, shares: bool) -> tuple[float, float]:
        """What every member lies within, for data in these bounds, or `shares` from 0 to 1."""
        return (low if low > -np.inf else 0.0) if cls._closed_under == "scale" else -np.inf, np.inf

    @property
    def _limits(self) -> tuple[Array, Array]:
        """The ends of the support that its parameters choose, in either order."""
        return getattr(self, "low", -np.inf), getattr(self, "high", np.inf)

    def _moved(self, shift: Array, scale: Array) -> Self:
        """The law of `shift` + `scale`·X, as far as `_closed_under` promises."""
        if self._closed_under == "nothing":
            return self
        own = fields_of(self)
        return replace(self, loc=shift + scale * own.get("loc", 0), scale=abs(scale) * own["scale"])

    @classmethod
    def _guess(cls, ordered: Array) -> Self:
        """A starting point for a fit to sorted data of about unit size, in NumPy."""
        return cls._unchecked(*(float(c is POSITIVE) for c in constraints_of(cls).values()))

    @classmethod
    def _unchecked(cls, *parameters: Array) -> Self:
        return assemble(cls, dict(zip(cls._parameter_names(), parameters, strict=True)))

    @classmethod
    @lru_cache(maxsize=256)
    def _parameter_names(cls) -> tuple[str, ...]:
        return tuple(constraints_of(cls))

    def _coordinates(self, span: Span) -> Array:
        """The real numbers that a fit moves, in NumPy. By default, those of `unconstrained`."""
        free = self._to_free()
        return np.array([free[name] for name in self._parameter_names()])

    def _at(self, coordinates: Array, span: Span) -> Self:
        """The inverse of `_coordinates`, on either backend. Its support covers `span`."""
        return self._from_free(dict(zip(self._parameter_names(), coordinates, strict=True)))

    @classmethod
    def _takes_quantiles(cls) -> bool:
        return cls._closed_under != "nothing" and cls._on_host

    # The interface.

    @classmethod
    def from_moments(cls, mean: float, sd: float | None = None, **known: float) -> Self:
        """The member of this family that has this mean and standard deviation.

        Args:
            mean: The expected value.
            sd: The standard deviation. A family of one parameter needs none.
            **known: A `Beta`'s `low` and `high`, or a `StudentT`'s `df`.

        Returns:
            The marginal.

        Raises:
            InfeasibleError: If it has no such member. The message says what is possible.

        Examples:
            >>> cv.Gamma.from_moments(10, 5)
            Gamma(shape=4, scale=2.5)
        """
        return eliciting.from_moments(cls, mean, sd, known)

    @classmethod
    def from_quantiles(cls, x: Any, p: Any, **known: float) -> Self:
        """The member of this continuous family whose quantile at each of `p` is `x`.

        Args:
            x, p: Values, and the probability below each: as many as it has parameters. With more,
                it is the nearest in least squares, and a `RepairWarning` gives its own.
            **known: A `Beta`'s `low` and `high`.

        Returns:
            The marginal.

        Raises:
            InfeasibleError: If it has no such member. The message gives the nearest.

        Examples:
            >>> cv.Weibull.from_quantiles([2, 9], [0.1, 0.9]).ppf([0.1, 0.9]).round(6).tolist()
            [2.0, 9.0]
        """
        return eliciting.from_quantiles(cls, x, p, known)

    def from_normal(self, z: Array) -> Array:
        """The value whose probability is that of the normal score `z`: F⁻¹(Φ(z))."""
        return apply(self, type(self)._from_normal, z, "z")

    def to_normal(self, x: Array) -> Array:
        """The normal score of the value `x`: Φ⁻¹(F(x)), or for an atom that of its mid-rank."""
        return apply(self, type(self)._to_normal, x, "x")

    def cdf(self, x: Array) -> Array:
        """P(X ≤ x)."""
        return apply(self, type(self)._cdf, x, "x")

    def sf(self, x: Array) -> Array:
        """P(X > x), accurate where the cdf rounds to 1."""
        return apply(self, type(self)._sf, x, "x")

    def ppf(self, u: Array) -> Array:
        """The quantile at probability `u`."""
        values = as_real(u, "u")
        if not is_traced(values) and (outside := values[(values < 0) | (values > 1)]).size:
            raise CovaryError(f"u must be a probability, from 0 to 1; found {outside[0]}.")
        return apply(self, type(self)._ppf, u, "u")

    def mean(self) -> Array:
        """The expected value."""
        return evaluate(self, partial(_moment, name="mean"))

    def var(self) -> Array:
        """The variance."""
        return evaluate(self, partial(_moment, name="var"))

    def skewness(self) -> Array:
        """The third standardised moment."""
        return evaluate(self, partial(_moment, name="skewness"))

    def kurtosis(self) -> Array:
        """The fourth standardised moment: 3 for a normal."""
        return evaluate(self, partial(_moment, name="kurtosis"))


@jit
def all_moments(marginal: Marginal) -> Moments:
    """The four moments of a marginal, compiled and unchecked."""
    return Moments(*(xp.asarray(moment, float) for moment in marginal._moments()))


def _moment(marginal: Marginal, name: str) -> Array:
    return getattr(all_moments(marginal), name)


def is_few(z: Array) -> bool:
    """Whether solving for each score costs less than a table. A conditional law has one score."""
    return z.size <= 2
