"""Keeping the normal base, unless a learned one clearly gives the data's outcomes better."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from covary.data.observations import Observations
from covary.engine.model import Model
from covary.engine.progress import progress
from covary.engine.run.threads import map_on_cores
from covary.errors import FitWarning, Held, held_warnings, warn
from covary.fitting import thresholds
from covary.fitting.learned.training import Checkpoint
from covary.fitting.learned.trials import log_ratios
from covary.fitting.results.fit import Fit
from covary.fitting.results.summary import name_of
from covary.numerics import Array
from covary.outcomes.replicas import Replicas
from covary.outcomes.simulations import Simulations
from covary.text import paragraph, table

T = TypeVar("T")

_VALUES, _FEWEST, _MOST, _AT_ONCE = 1 << 22, 64, 256, 32  # in all; and replications


class Outcomes(NamedTuple):
    """A model's, as logs of their ratios to the data's: of shape (columns, paths, outcomes)."""

    names: list[str]
    ratios: Array

    @classmethod
    def of(cls, model: Model, data: Observations, seed: int) -> "Outcomes":
        replicas = Replicas(model, data, seed, "outcomes")
        each = [Simulations(x, data.position) for x in data.values.T]
        observed = [own.of(x[None]) for own, x in zip(each, data.values.T, strict=True)]
        names = [name for name in observed[0] if all(name in own for own in observed)]

        def measured(first: int) -> list[Array]:
            paths, found = replicas.draw(first, _AT_ONCE), []
            for i, own in enumerate(each):
                pair = own.of(paths[..., i]), observed[i]
                found.append(log_ratios(*(np.stack([x[n] for n in names], axis=1) for x in pair)))
            advance(_AT_ONCE)
            return found

        count = min(max(_VALUES // data.values.size, _FEWEST), _MOST)
        with progress("Comparing", count) as advance:
            return cls(names, np.concatenate(map_on_cores(measured, range(0, count, _AT_ONCE)), 1))

    @property
    def medians(self) -> Array:
        return np.median(self.ratios, axis=1)

    @property
    def error(self) -> float:
        return float(np.abs(self.medians).mean())

    @property
    def on_target(self) -> Array:
        (low, high), size = np.quantile(self.ratios, [0.025, 0.975], axis=1), np.abs(self.medians)
        in_band = (low <= 0) & (high >= 0) & (size < np.log(thresholds.WITHIN_BAND))
        return in_band | (size < np.log(thresholds.ON_TARGET))

    @property
    def clearly_misses(self) -> bool:
        """Whether one is off target by more than chance, among so many."""
        errors = np.abs(self.medians) / (self.ratios.std(axis=1) + 1e-9)
        needed = np.sqrt(thresholds.CLEAR_MISS**2 + 2 * np.log(len(errors)))
        return bool(np.any((errors > needed) & ~self.on_target))

    def shown(self) -> list[str]:
        """For each outcome, the ratio of the column that is farthest off."""
        size = np.abs(self.medians) + 100 * ~self.on_target
        worst = size.argmax(axis=0), np.arange(len(self.names))
        pairs = zip(np.exp(self.medians[worst]), self.on_target[worst], strict=True)
        return [f"{ratio:.2f}{' ' if hit else '*'}" for ratio, hit in pairs]


def holding_warnings(work: Callable[[], T]) -> tuple[T, list[Held]]:
    """So that only those of the model that is kept are given."""
    with held_warnings() as caught:
        return work(), caught


def is_clearly_better(
    normal: Outcomes, learned: Outcomes, checkpoints: Sequence[Checkpoint]
) -> bool:
    """A learned base is tuned to these very outcomes, so a smaller error alone proves nothing.

    The normal base must also be shown to be wrong: by an outcome, or by held-out likelihood.
    """
    gain = sum(own.gain for own in checkpoints)
    predicts = gain > thresholds.CLEAR_GAIN * np.linalg.norm([own.error for own in checkpoints])
    smaller = min(normal.error - thresholds.BETTER_BY, normal.error * thresholds.BETTER_SHARE)
    more_hits = learned.on_target.sum() > normal.on_target.sum() and learned.error < normal.error
    halved = not normal.on_target.all() and learned.error < normal.error * thresholds.MUCH_BETTER
    return bool(
        (normal.clearly_misses or predicts or halved) and (learned.error < smaller or more_hits)
    )


def with_outcomes(
    fit: Fit[Any], rivals: Sequence[tuple[Model, Outcomes]], verdict: str
) -> Fit[Any]:
    """With a table of each model's in its summary, and a warning of any that its own misses."""
    columns = [[*own.shown(), f"{own.error:.2f} "] for _, own in rivals]
    names, several = rivals[0][1].names, len(rivals[0][1].ratios) > 1
    rows = list(zip([*names, "mean |log ratio|"], *columns, strict=True))
    header = "Outcome, model ÷ data", *(name_of(model) + " " for model, _ in rivals)
    key = ["For each outcome, the column that is farthest off; the mean is over all."] * several
    key += ["A star marks a miss by more than 15% and by more than chance."] * any(
        not own.on_target.all() for _, own in rivals
    )
    part = "\n".join(filter(None, [table(header, rows), paragraph([*key, verdict])]))
    [own] = [outcomes for model, outcomes in rivals if model is fit.model]
    pairs = zip(names, own.shown(), strict=True)
    if missed := [f"{name} ({shown[:-1]})" for name, shown in pairs if shown.endswith("*")]:
        warn(
            f"The model misses some of the data's outcomes, by these ratios: {', '.join(missed)}. "
            "Use check with simulate= to see whether your own result is affected.",
            FitWarning,
        )
    return dataclasses.replace(fit, _summary=partial(_summary, fit._summary, part))


def _summary(own: Callable[[Any], str], part: str, fit: Any) -> str:
    return f"{own(fit)}\n\n{part}"
