"""Judging the marginals and the base that were fitted together, before they are used."""

import dataclasses

from covary.fitting.column import Column, cdf_of, is_unnoticed, tabulated
from covary.fitting.screening.law import Law
from covary.fitting.screening.misfit import Chance, Misfit
from covary.fitting.stages import Stages
from covary.marginals.base import Marginal
from covary.marginals.beta import Beta
from covary.marginals.gamma import Gamma
from covary.marginals.student_t import StudentT
from covary.numerics import Array

# Beyond so many observations, an automatic fit stays in stages, which lose little there.
_MOST_VALUES = 200_000
_MOST_VALUES_OF_SPECIAL = 20_000  # for a family whose cdf is an iteration


def members(stages: Stages) -> list[Marginal] | None:
    """Each column's continuous marginal, if a search for all parameters can start from them."""
    count = len(stages.data)
    found = [column.member(count) for column in stages.columns]
    usable = [member for member in found if member is not None]
    if len(usable) < len(found) or (stages.method == "auto" and any(stages.tied)):
        return None
    special = any(isinstance(member, Gamma | Beta | StudentT) for member in usable)
    too_long = count > (_MOST_VALUES_OF_SPECIAL if special else _MOST_VALUES)
    return None if too_long and stages.method == "auto" else usable


def with_member(stages: Stages, i: int, member: Marginal) -> Column:
    """Column i, with another member of its family."""
    column, [data] = stages.columns[i], stages.samples[i]
    if not column.laws:
        return dataclasses.replace(
            column, marginals=(member,), histograms=(tabulated(member, data),)
        )
    law = Law(member, column.law.traits)
    return dataclasses.replace(
        column, marginals=(law.marginal(),), histograms=(data.like(law.cdf),), laws=(law,)
    )


def distortion(stages: Stages, columns: list[Column], lags: Array) -> str | None:
    """Why not to use these columns and a base with these matrices at lags 0 and 1, if so."""
    for i, column in enumerate(columns):
        if column.laws and not is_unnoticed(column.law, len(stages.data)):
            return (
                f"Fitted with the base, the marginal of {stages.data.labels[i]} passes its bounds."
            )
    if stages.method != "auto":
        return None
    for i, column in enumerate(columns):
        # A family that the user chose may misfit however it is fitted.
        found = _misfit(stages, i, column)
        if found.size > 1 and (
            column.laws or found.size > 1.5 * _misfit(stages, i, stages.columns[i]).size
        ):
            return (
                f"Fitted with the base, the marginal of {stages.data.labels[i]} is distorted: "
                f"{found.complaint}."
            )
    for target in stages.targets.missed(lags)[:1]:
        return f"Fitted together, the model has {stages.targets.complaint(target, lags)}."
    return None


def _misfit(stages: Stages, i: int, column: Column) -> Misfit:
    cdf = column.laws[0].cdf if column.laws else cdf_of(column.marginals[0])
    [data], [model] = stages.samples[i], column.histograms
    return Misfit.of(data, cdf, model, stages.memories[i][0], Chance())
