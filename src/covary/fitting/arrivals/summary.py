"""A fit of arrivals in words and tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from covary.data.events.log import Log
from covary.engine.dates.values import DAY
from covary.errors import FitWarning, warn
from covary.fitting import thresholds
from covary.fitting.arrivals.brake import Braked
from covary.fitting.arrivals.busyness import Busyness
from covary.fitting.arrivals.cycles import NAMED
from covary.fitting.arrivals.marks import FittedMarks
from covary.fitting.arrivals.spacing import Spacing
from covary.fitting.results.fit import Observed
from covary.outcomes.waits import LOADS
from covary.processes.arrivals.process import Arrivals
from covary.text import number, paragraph, proportion, table

_WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_OF_DATES = "the time of day", "the day of the week", "how crowded it is"
_OF_NUMBERS = "the place in the cycle", "the place in the longest cycle", _OF_DATES[2]


def observed_in(log: Log) -> Observed:
    """The number of arrivals; and the statistics of their gaps, which counts do not show."""
    gaps = np.diff(log.times)[np.diff(np.searchsorted(log.windows[:, 0], log.times, "right")) == 0]
    sd = lag_one = np.nan
    if log.weights is None and len(gaps) > 1 and (sd := float((gaps / log.end).std() * log.end)):
        centred = (gaps - gaps.mean()) / sd
        lag_one = float(centred[1:] @ centred[:-1] / len(gaps))
    return Observed(log.size, 1, log.recorded / log.size, sd, lag_one)


class Evidence(NamedTuple):
    log: Log
    model: Arrivals
    spacing: Spacing
    busyness: Busyness | None
    marks: FittedMarks | None
    braked: Braked | None
    found_cycles: bool  # or else they were given

    def parts(self) -> list[str]:
        log = self.log
        ends = " to ".join(log.when(own - log.resolution / 2) for own in log.times[[0, -1]])
        title = f"Arrivals, fitted to {log.size:,} arrivals from {ends}."
        if log.weights is not None:
            title += f" They were counted in intervals of {log.lasting(log.resolution)}."
        elif log.resolution:
            title += f" Their times are rounded to {log.lasting(log.resolution)}."
        title += " The model's unit of time is the second." * log.is_dated
        return [title, paragraph(self._profile()), *self._busyness(), *self._marks()]

    def _profile(self) -> Iterator[str]:
        log, rates, width = self.log, self.model.rates, float(self.model.interval)
        words = {float(length): name for name, length in NAMED.items() if log.is_dated}
        lengths = [round(size * width, 9) for size in self.model.clock.cycles]
        cycles = ", ".join(words.get(own) or log.lasting(own) for own in lengths) or "none"
        yield f"Cycles: {cycles}. Interval: {log.lasting(width)}."
        hour, unit = (3600, "an hour") if log.is_dated else (1, "to a unit of time")
        peak = f", and {number(hour * rates.max(), None, 3)} at its peak" * (len(rates) > 1)
        yield f"The rate is {number(hour * rates.mean(), None, 3)} {unit} on average{peak}."
        if (rates == 0).any():
            yield f"It is zero for {np.mean(rates == 0):.1%} of the time."
        yield str(self.spacing)
        if len(rates) > 1:
            start = self.model.clock.first * width
            day = f"{_WEEKDAYS[log.weekday(int(start // DAY))]} " if log.is_dated else ""
            own = f", which is start={self.model.clock.first}" * (not log.is_dated)
            yield f"By default a sample begins at {day}{log.when(start)}{own}."

    def _busyness(self) -> Iterator[str]:
        if (own := self.busyness) is None:
            yield "No busyness: about the profile, counts vary no more than chance explains."
            return
        sd, lasting = np.sqrt(own.marginal.var()), self.log.lasting
        lines = [f"The busyness has mean 1 and standard deviation {sd:.2g}: {own.marginal!r}."]
        counts, width = self.log.counts(self.model.interval), float(self.model.interval)
        if (
            width == self.log.resolution
            and own.shares[0] > 0.2
            and counts[counts > 0].mean() > thresholds.MOST_TO_A_TICK
        ):
            lines.append("Its quickest part may be batches, which times so coarse cannot show.")
        yield paragraph(lines)
        rows = [
            (lasting(scale * width) if scale else "each interval anew", f"{share:.1%}")
            for scale, share in zip(own.time_scales, own.shares, strict=True)
            if share >= 0.002
        ]
        yield table(("Its swings last", "Share of the base's variance"), rows)

    def _marks(self) -> Iterator[str]:
        if not (self.marks and self.log.marks and (marks := self.model.marks)):
            return
        lines = [f"The marks ({', '.join(marks.names)}) are whole rows of the log."]
        pairs = zip(
            _OF_DATES if self.log.is_dated else _OF_NUMBERS, self.marks.explained, strict=True
        )
        if shares := ", ".join(f"{name} ({share:.1%})" for name, share in pairs if share):
            lines.append(f"Part of their variance goes with {shares}.")
        else:
            lines.append("They show no link to the time, or to how crowded it is.")
        lead = marks.names[self.log.marks.lead]
        if marks.streaks.any():
            lines.append(f"The values of {lead!r} come in streaks.")
        if marks.brake:
            lines.append(
                f"To give the log's waits when {lead!r} is the work, it is "
                f"{'lowered' if marks.brake > 0 else 'raised'} after a rush of work."
            )
        yield paragraph(lines)


def assumptions(log: Log, model: Arrivals) -> Iterator[str]:
    """What the model does at times when the log has nothing."""
    rates, width = model.rates, float(model.interval)
    span, exposure = log.end - log.windows[0, 0], log.exposure(width)
    if log.is_dated and np.isclose(len(rates) * width, 7 * DAY):
        closed = np.sort(log.weekday(np.flatnonzero(~rates.reshape(7, -1).any(axis=1))))
        if names := " or ".join(_WEEKDAYS[i] for i in closed):
            yield f"Nothing ever comes on a {names}, so the model is closed then."
    elif log.is_dated and len(rates) > 1 and span < 6 * DAY:
        yield "The log is under a week long, so the model takes every day to be like those in it."
    elif log.is_dated and len(rates) == 1 and span < DAY:
        yield f"The log spans only {log.lasting(span)}, and the model goes on so round the clock."
    unseen = np.bincount(np.arange(len(exposure)) % len(rates), exposure, len(rates)) == 0
    if log.weights is not None and (share := np.mean(unseen & (rates == 0))):
        yield f"No count is ever given for {share:.1%} of the cycle, so the model is closed then."
    if np.any(unseen & (rates > 0)):
        yield "Part of the longest cycle was never recorded, and is taken to be like the rest."
    if log.is_dated and log.resolution == DAY and log.weights is None:
        yield "The dates have no time of day. If another column has it, join the two."


def warn_of_doubts(evidence: Evidence) -> list[str]:
    """The warnings, once they are given."""
    found = list(_doubts(evidence))
    for text in found:
        warn(text, FitWarning)
    return found


def _doubts(evidence: Evidence) -> Iterator[str]:
    log, model, own = evidence.log, evidence.model, evidence.busyness
    span, cycles = log.end - log.windows[0, 0], model.clock.cycles
    if evidence.found_cycles and log.is_dated and not cycles and DAY / 6 < span < 3 * DAY:
        yield (
            "The log is too short to tell a daily pattern from chance, so the model has the same "
            "rate at every hour. If the log's hours repeat every day, pass cycles=['day']."
        )
    if log.weights is None and evidence.spacing.dispersion < thresholds.EVENLY_SPACED:
        yield (
            "The rows are evenly spaced, and each was taken as one arrival. If each is an interval "
            "with a count, pass counts=, or on the command line --counts."
        )
    if (
        log.marks
        and (share := np.isnan(log.marks.rows).any(axis=1).mean()) > thresholds.FEW_LACKING
    ):
        yield (
            f"{share:.0%} of the arrivals lack a number among their marks, and the others' marks "
            "may differ from theirs. Fill in the gaps, or leave that column out."
        )
    if cycles and log.size < 1.5 * model.rates.sum() * model.interval:
        yield (
            "The log has fewer than two turns of its longest cycle, so the profile repeats swings "
            "that may have been chance, and the model may vary too little."
        )
    queues = (
        dict(zip((f"At a load of {load}" for load in LOADS), own.ratios.T, strict=True))
        if own
        else {}
    )
    if evidence.braked and log.marks:
        queues[f"With {log.marks.names[log.marks.lead]!r} as the work"] = evidence.braked.ratios
    for where, ratios in queues.items():
        low, median, high = np.quantile(ratios, [0.025, 0.5, 0.975])
        if not (1 / thresholds.MISSED_WAIT < median < thresholds.MISSED_WAIT or low < 1 < high):
            yield (
                f"{where}, a queue on the model waits {proportion(max(median, 1e-3))} as long as "
                "on the log. Use check with simulate= to see whether your own result is affected."
            )
            return
