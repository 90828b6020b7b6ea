"""A check's result in plain words."""

import math
from collections.abc import Sequence
from typing import Any

from covary.diagnostics.outcomes import OF_COLUMN, OF_SUM, USERS
from covary.diagnostics.verdict import Findings, Outcome, Statistic
from covary.diagnostics.wording import cells, label_of, outcome_cells, worst_first, worst_outcomes
from covary.engine.hooks import is_process
from covary.outcomes import simulations as names
from covary.text import duration, proportion

_NAMED = 3
_SENTENCES = {
    names.QUEUE: "a queue fed by this model waits {} as long as one fed by the data",
    names.SHORTFALL: "a store fed by this model falls {} as far short as one fed by the data",
    names.TOTALS: "totals over {span} vary {} as much in the model as in the data",
    names.BURST: "the model's largest bursts are {} as large as the data's",
    names.HIGH_SPELL: "high spells last {} as long in the model as in the data",
    names.LOW_SPELL: "low spells last {} as long in the model as in the data",
    names.RISE: "the model's steepest rises are {} as large as the data's",
    names.FALL: "the model's steepest falls are {} as large as the data's",
    names.JOINT_HIGH: "the columns are high together {} as often in the model as in the data",
    names.JOINT_LOW: "the columns are low together {} as often in the model as in the data",
}


def headline(report: Any) -> str:
    """How many outcomes are on target, and the worst; or else the user's, or the queue."""
    outcomes = report._findings.outcomes
    missed = _off_target(outcomes)
    count = (
        f"{len(outcomes) - len(missed)} of {len(outcomes)}" if missed else f"All {len(outcomes)}"
    )
    verb = "is" if len(outcomes) - len(missed) == 1 else "are"
    told = [_capital(_in_words(own, report)) for own in missed[:_NAMED] or outcomes[:1]]
    if len(outcomes) == 1:
        return f"{told[0]}, which is {'off' if missed else 'on'} target."
    return ". ".join([*told, f"{count} outcomes {verb} on target."])


def verdict(report: Any) -> str:
    """The conclusion: what differs, whether it matters, and what to do."""
    found: Findings = report._findings
    test = f"at the {100 * report.level:g}% level (p = {report.p_value:.2g})"
    if not report.passed:
        parts = [*_faults(report), *_other_outcomes(report), *report._advice]
        return " ".join([f"The model is rejected {test}.", *parts])
    missed = _off_target(found.outcomes)
    if found.differences:
        close = all(own.is_close for own in found.outcomes)
        size = "are too small to change an outcome" if close else "move no outcome beyond chance"
        told = (
            f"The model passes, with a remark: the data differ from its replications {test}, but "
            f"the differences {size}. {_listed(found.differences, report)}."
        )
    else:
        alike = "could be" if missed else "look like"
        told = f"The model passes {test}: the data {alike} one of its replications."
    if not missed:
        return told
    cause = "Among several outcomes that could be chance, so this record cannot settle it."
    if not is_process(report.model):
        cause = "The model's rows are independent: if the data's are in time order, use a process."
    return f"{told} But {_joined(missed, report)}. {cause}"


def _off_target(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [own for own in worst_outcomes(outcomes) if not own.on_target]


def _faults(report: Any) -> list[str]:
    """Why it fails."""
    found: Findings = report._findings
    misses = [own for own in worst_outcomes(found.outcomes) if own.rejects]
    told = [f"It changes results: {_joined(misses, report)}."] if misses else []
    if found.large:
        told.append(f"Too large to ignore: {_listed(found.large, report)}.")
    if others := [own for own in found.differences if own not in found.large]:
        told.append(f"{'Also b' if told else 'B'}eyond chance: {_listed(others, report)}.")
    if found.doubts and not misses:
        opening = "And" if found.large else "The record cannot show that this is harmless:"
        told.append(f"{opening} {_joined(worst_outcomes(found.doubts), report)}.")
    return told


def _other_outcomes(report: Any) -> list[str]:
    """Those off target that `_faults` does not name; and the user's, if they are all on target."""
    found: Findings = report._findings
    named = [own for own in found.outcomes if own.rejects] or found.doubts
    rest = [own for own in _off_target(found.outcomes) if own not in named]
    told = [f"Off target too, perhaps by chance: {_joined(rest, report)}."] if rest else []
    users = [own for own in found.outcomes if own.group == USERS]
    if users and all(own.on_target and own not in named for own in users):
        told.append(f"Your own {'outcomes are' if users[1:] else 'outcome is'} on target.")
    return told


def _joined(outcomes: Sequence[Outcome], report: Any) -> str:
    """The first in words, and the next few by their ratios."""
    first, *rest = outcomes
    several = len(report.views) > 1
    others = [f"{label_of(own, several)} ×{outcome_cells(own)[3]}" for own in rest[:_NAMED]]
    others += [f"and {len(rest) - _NAMED} more"] * (len(rest) > _NAMED)
    return _in_words(first, report) + f" (also {', '.join(others)})" * bool(others)


def _in_words(outcome: Outcome, report: Any) -> str:
    views = {view.name: view for view in report.views if view.simulations}
    subjects = {OF_SUM: f"for the {OF_SUM}, ", OF_COLUMN: f"for {outcome.column}, "}
    subject = subjects.get(outcome.group, "") * (len(report.views) > 1)
    if outcome.group == USERS or not 0.001 < outcome.ratio < math.inf:
        data, model, *_ = outcome_cells(outcome)
        name = f"{'your' if outcome.group == USERS else 'the'} outcome {outcome.name!r}"
        return f"{subject}{name} is {model} with the model, and {data} with the data"
    if outcome.name not in _SENTENCES:
        return (
            f"the {outcome.name} is {proportion(outcome.ratio)} as long in the model as in the data"
        )
    view = views.get(outcome.column)
    span = duration(view.simulations.block, view.step) if view else "a fiftieth of the record"
    return subject + _SENTENCES[outcome.name].format(proportion(outcome.ratio), span=span)


def _listed(statistics: Sequence[Statistic], report: Any) -> str:
    by_name: dict[str, list[Statistic]] = {}
    for statistic in worst_first(statistics):
        by_name.setdefault(statistic.name, []).append(statistic)
    named = [_finding(own, len(report.views) > 1) for own in list(by_name.values())[:_NAMED]]
    return "; ".join(named + [f"and {len(by_name) - _NAMED} more"] * (len(by_name) > _NAMED))


def _finding(alike: list[Statistic], several: bool) -> str:
    worst, others = alike[0], len(alike) - 1
    value, _, band, *_ = cells(worst)
    rest = f" (and likewise {others} more)" * bool(others)
    return f"{worst.name}{f' of {worst.column}' * several} is {value}, against {band}{rest}"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
