"""Sending a checked request to the fit for one series or for several."""

import dataclasses
from typing import Any

from covary.data.observations import Observations
from covary.engine.columns import Label
from covary.engine.parameters.fields import fields_of, replace
from covary.fitting.result import Fit
from covary.fitting.several.fit import fit_several
from covary.fitting.single import fit_single
from covary.fitting.stages import Stages


def fit_stages(stages: Stages) -> Fit:
    """Carry out a request. The model's dates follow the data's."""
    single = len(stages.data.names) == 1 and stages.seasons is None
    result = fit_single(stages) if single else fit_several(stages)
    return dataclasses.replace(result, model=placed(result.model, stages.data))


def placed(model: Any, data: Observations) -> Any:
    """The model, with the dates that follow the data and their name, if it keeps those."""
    known = {"calendar": data.calendar, "_series": Label(data.column)}
    return replace(model, **{name: known[name] for name in known.keys() & fields_of(model).keys()})
