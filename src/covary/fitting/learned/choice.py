"""What `dependence`, `cycles` and `covariates` ask of a fit."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from covary.data.observations import Observations
from covary.engine.arrays import as_count, brief
from covary.errors import CovaryError, DataError, warn
from covary.fitting import thresholds
from covary.fitting.learned.best import Outcomes, holding_warnings, is_clearly_better, with_outcomes
from covary.fitting.learned.cycles import periods_in, season_like
from covary.fitting.learned.fit import cycles_for, fit_learned, latest, why_not_learned
from covary.fitting.learned.record import ranked
from covary.fitting.patterns import warn_of_patterns
from covary.fitting.request import Request
from covary.fitting.results.fit import Fit

KINDS = ("normal", "learned", "best")


@dataclass(frozen=True)
class Wanted:
    dependence: str
    cycles: Any
    seed: int

    @classmethod
    def of(
        cls, dependence: Any, cycles: Any, covariates: Any, seed: Any, **normal: Any
    ) -> "Wanted":
        """`normal` has the arguments that only a normal base takes."""
        if not isinstance(dependence, str) or dependence not in KINDS:
            raise CovaryError(
                f"dependence must be 'normal', 'learned' or 'best'; found {brief(dependence)}."
            )
        if dependence == "normal" and not (cycles is None and covariates is None):
            dependence = "learned"
        for name, value in normal.items():
            unset = value is None or (isinstance(value, str) and value == "auto")
            if not unset and (dependence == "learned" or covariates is not None):
                hint = "Give it as cycles= instead." if name == "season" else "Leave it out."
                raise CovaryError(
                    f"{name} is for a normal base, and this fit is of a learned one. {hint}"
                )
        return cls(dependence, cycles, as_count(seed, "seed"))

    def fitted(self, request: Request, normal: Callable[[Any], Fit[Any]]) -> Fit[Any]:
        """`request` has no seasons, and `normal` fits with a season, unless the user gave one."""
        data = request.data
        periods = periods_in(self.cycles, data)
        if self.dependence == "learned" or data.covariates:
            if reason := why_not_learned(data, thresholds.FEWEST_LEARNED):
                raise DataError(f"A learned base cannot be fitted: {reason}.")
            fit = self._learned(request, cycles_for(data, periods))[0]
            note = "Only a learned base takes covariates." * (self.dependence == "best")
            return with_outcomes(fit, [(fit.model, self._outcomes(fit, data))], note)
        periods, recent = cycles_for(data, periods), latest(data)
        like = partial(season_like, data=recent, scores=ranked(recent.values)[1])
        season = like(periods)
        reason = why_not_learned(data, thresholds.FEWEST_FOR_BEST)
        if reason := reason or "order=0 asks for independent rows" * (request.order == 0):
            fit = normal(season if request.order != 0 else None)
            return _noted(fit, f"A learned base was not tried: {reason}.")
        plain, its_warnings = holding_warnings(lambda: normal(season))
        try:
            (fit, checkpoints), caught = holding_warnings(lambda: self._learned(request, periods))
        except DataError as error:
            result, caught = _noted(plain, f"A learned base was not fitted. {error}"), its_warnings
        else:
            both = [(own.model, self._outcomes(own, data)) for own in (plain, fit)]
            verdict = "The learned base is clearly better, and is kept."
            if not is_clearly_better(both[0][1], both[1][1], checkpoints):
                verdict = "The learned base is not clearly better, so the normal one is kept."
                held = [own for own in periods if season and season == like([own])]
                if lost := [own for own in periods if own not in held]:
                    verdict += f" It lacks the cycles {lost}: for those, pass dependence='learned'."
                fit, caught = plain, its_warnings
            result = with_outcomes(fit, both, verdict)
        for own in caught:
            warn(*own)
        return result

    def _learned(self, request: Request, periods: Any) -> tuple[Fit[Any], Any]:
        fit, checkpoints = fit_learned(request, periods, self.seed)
        scores = [] if request.data.covariates else [own.points for own in request.scores]
        told = warn_of_patterns(request.data, scores, seasonal=True) if scores else ()
        return dataclasses.replace(fit, notes=(*fit.notes, *told)), checkpoints

    def _outcomes(self, fit: Fit[Any], data: Observations) -> Outcomes:
        return Outcomes.of(fit.model, latest(data), self.seed)


def _noted(fit: Fit[Any], note: str) -> Fit[Any]:
    return dataclasses.replace(fit, notes=(*fit.notes, note))
