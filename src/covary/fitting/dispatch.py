"""Sending a checked request to the fit for one series or for several."""

import dataclasses

from covary.engine.parameters import fields_of, replace
from covary.fitting.result import Fit
from covary.fitting.several.fit import fit_several
from covary.fitting.single import fit_single
from covary.fitting.stages import Stages


def fit_stages(stages: Stages) -> Fit:
    """Carry out a request. The model's dates follow the data's."""
    single = len(stages.data.names) == 1 and stages.seasons is None
    result = fit_single(stages) if single else fit_several(stages)
    if "calendar" not in fields_of(result.model):
        return result
    return dataclasses.replace(result, model=replace(result.model, calendar=stages.data.calendar))
