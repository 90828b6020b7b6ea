"""Acceptance and rejection (von Neumann 1951)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from covary.engine.arrays import as_real, brief, compute, is_traced, library_for
from covary.engine.hooks import KeyedSampler, Sampler, is_process, values_per_step
from covary.engine.inputs import Inputs
from covary.engine.interop.names import check_names, names_for
from covary.engine.model import Model
from covary.engine.noise.lanes import normals, tails_at, uniforms
from covary.engine.noise.threefry import Words
from covary.engine.parameters.constraints import FIXED
from covary.engine.parameters.fields import parameter
from covary.engine.parameters.identity import show
from covary.engine.run.callbacks import user_function
from covary.errors import CovaryError
from covary.marginals.foreign import as_marginal, as_marginals
from covary.numerics import Array, Function, apart, settled, take
from covary.vectors.base import Vector, estimated_correlation
from covary.vectors.sequential import Sequential

_PILOT = 1 << 16
_LEAST_RATE = 1e-3
_MOST_ATTEMPTS = 100_000  # at the least rate, a draw needs more once in 1e43
_WINDOW = 4096  # attempts at a time


@final
class Rejection(Vector):
    """Draws from any density f, by accepting a proposal x with probability f(x)/(`bound` · h(x)).

    The noise has no fixed size, so there is no `transform`, no design and no pathwise gradient. It
    holds a function, so it cannot be saved.

    Args:
        log_density: A JAX function of one draw, log f. It need not be normalised, and may be −inf.
        proposal: A model of independent draws with the density h; or a list or dict of marginals,
            for independent columns.
        bound: A number that f/h never passes. Give `log_bound` instead if it would overflow.
        names: The columns' names. By default, the proposal's.

    Raises:
        CovaryError: If a proposal passes the bound, here in a trial of 65,536 or later in a sample;
            or if under 0.1% are accepted.
    """

    proposal: Model
    log_density: Function = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    log_bound: Array = parameter(FIXED)

    def __init__(
        self,
        log_density: Function,
        proposal: Any,
        bound: Any = None,
        *,
        log_bound: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if not callable(log_density):
            raise CovaryError(f"log_density must be a function; found {brief(log_density)}.")
        if isinstance(proposal, list | tuple | dict):
            proposal = Sequential(as_marginals(proposal), names=names_for(proposal, None, None))
        is_model = isinstance(proposal, Model)
        self.proposal = proposal if is_model else as_marginal(proposal, "proposal")
        own = self.proposal._column_names
        self.log_density = log_density
        self.names = names_for(own, own if names is None else names, None)
        if (bound is None) == (log_bound is None):
            raise CovaryError("Give one of bound and log_bound.")
        if bound is not None:
            if not is_traced(bound := as_real(bound, "bound")) and not np.all(bound > 0):
                raise CovaryError(f"bound must be above 0; found {brief(bound)}.")
            log_bound = library_for(bound).log(bound)
        self.log_bound = log_bound

    def __check_init__(self) -> None:
        self._check()
        if not is_traced(self) and (rate := self.acceptance_rate) < _LEAST_RATE:
            raise CovaryError(
                f"The proposal almost never accepts: the rate is {rate:.2g}, and the least allowed "
                f"is {_LEAST_RATE:g}. Lower the bound, or propose from nearer the density."
            )

    @property
    def acceptance_rate(self) -> float:
        """The chance that a proposal is accepted, estimated from a trial with a fixed seed."""
        x = self.proposal.sample(_PILOT, seed=0, source="trial")
        excess = compute(_excess, self, x)
        worst = np.argmax(np.nan_to_num(excess, nan=np.inf))
        if np.isnan(excess[worst]):
            raise CovaryError(
                f"log_density is NaN at {brief(x[worst])}. Return -inf where there is no mass."
            )
        if excess[worst] > _slack(excess):
            raise CovaryError(
                f"The bound is too low: at {brief(x[worst])}, the density is "
                f"{np.exp(min(excess[worst], 700)):.6g} "
                f"times the bound times the proposal's. log_bound must be at least "
                f"{self.log_bound + excess[worst]:.6g}."
            )
        return float(np.exp(excess).mean())

    def correlation(self, *, measure: str = "pearson") -> Array:
        """The correlation matrix, estimated from a sample."""
        return estimated_correlation(self, measure)

    def _requirements(self) -> Iterator[tuple[Array, str]]:
        proposal = self.proposal
        if isinstance(proposal, Inputs) or is_process(proposal) or isinstance(proposal, Rejection):
            raise CovaryError(
                f"proposal must give independent draws with a density; found {brief(proposal)}."
            )
        check_names(self.names, values_per_step(proposal))
        proposal._admit("log_prob")
        yield callable(self.log_density), "log_density must be a function"

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return self.proposal._value_shape

    def _to_free(self) -> dict[str, Any]:
        return {}  # another proposal would need another bound

    def _sampler(self) -> Sampler:
        return _Attempts(self, self.proposal._sampler())

    def __repr__(self) -> str:
        return f"Rejection(proposal={self.proposal!r}, log_bound={show(self.log_bound)})"


@jax.jit
def _excess(model: Rejection, x: Array) -> Array:
    """log(f/(bound · h)) for each row."""

    def one(x: Array) -> Array:
        try:
            target = jnp.asarray(user_function(model.log_density, "log_density", x))
        except (TypeError, IndexError) as error:
            raise CovaryError(
                f"log_density must take one draw, as an array of shape {x.shape}: {error}"
            ) from error
        if target.ndim or target.dtype == bool:
            raise CovaryError(
                "log_density must return one logarithm, such as jnp.where(inside, 0, -jnp.inf); "
                f"found type {target.dtype} and shape {target.shape}."
            )
        own = model.proposal._log_prob(x)
        return jnp.where(target == -jnp.inf, -jnp.inf, target - own - model.log_bound)

    return jax.vmap(one)(x)


def _slack(excess: Array) -> float:
    """A bound that is met exactly may be passed by rounding."""
    return float(np.finfo(excess.dtype).eps) ** 0.5


@final
class _Attempts(KeyedSampler):
    """A window of draws makes an attempt each, and those that finish give their places to the next.

    Attempt a of a draw has the noise of its own key and a, so the windows change nothing.
    """

    model: Rejection
    proposal: Sampler

    _failure = (
        "A proposal passed the bound, or log_density was NaN, at a point that the first trial "
        "missed. Raise the bound, or use a proposal with heavier tails."
    )

    @property
    def _value_shape(self) -> tuple[int, ...]:
        return self.proposal._value_shape

    def _from_keys(self, state: Any, keys: Words) -> tuple[Any, Array]:
        steps, lanes = keys[0].shape
        own, flat = lax.stop_gradient(self), [word.ravel() for word in keys]
        count, shape = steps * lanes, self.proposal._row_shape
        size = min(_WINDOW, max(count // 8, 1))

        def attempt(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            out, draws, attempts, following = carry
            first, second = (take(word, draws) for word in flat)
            tails = tails_at((first, second), attempts, 1 + math.prod(shape))
            noise = apart(normals, tails[1:]).T.reshape(size, *shape)
            x = settled(own.proposal._advance((), noise)[1])
            excess = _excess(own.model, x)
            failed = ~(excess <= _slack(excess)) | ~jnp.isfinite(own.model.log_bound)
            done = failed | (uniforms(tails[0])[0] < jnp.exp(excess))
            x = jnp.where(failed.reshape(-1, *[1] * (x.ndim - 1)), jnp.nan, x)
            out = out.at[jnp.where(done, draws, count)].set(x, mode="drop")
            order = jnp.cumsum(done, dtype=jnp.int32)
            draws = jnp.where(done, jnp.minimum(following + order - 1, count), draws)
            attempts = jnp.where(done, 0, attempts + 1)
            return out, draws, attempts, jnp.minimum(following + order[-1], count)

        def unfinished(carry: tuple[Array, ...]) -> Array:
            waiting = carry[1] < count
            return waiting.any() & ~(waiting & (carry[2] > _MOST_ATTEMPTS)).any()

        out = jnp.full((count, *self._value_shape), jnp.nan)
        if count:
            untried = jnp.zeros(size, jnp.uint32)
            carry = out, jnp.arange(size, dtype=jnp.int32), untried, jnp.int32(size)
            out = lax.while_loop(unfinished, attempt, carry)[0]
        return state, out.reshape(steps, lanes, *self._value_shape).swapaxes(0, 1)
