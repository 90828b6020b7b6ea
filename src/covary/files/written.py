"""Model files that a person writes: marginals and target correlations."""

import inspect
from typing import Any

from covary.engine.arrays import brief
from covary.engine.model import Model, built_in
from covary.errors import CovaryError
from covary.marginals.base import Marginal
from covary.processes.arta import ARTA
from covary.processes.varta import VARTA
from covary.vectors.norta import NORTA

_MODELS: dict[str, type[Model]] = {
    "autocorrelation": ARTA,
    "correlation": NORTA,
    "correlations": VARTA,
}


def is_written(document: Any) -> bool:
    """Whether a file's content is of this kind, and not a saved model."""
    return isinstance(document, dict) and bool({"marginal", "marginals"} & document.keys())


def build(document: dict[str, Any]) -> Model:
    """The model whose constructor takes these keys. The key of the targets says which it is."""
    arguments = {key: value for key, value in document.items() if key not in ("format", "type")}
    if len(targets := _MODELS.keys() & arguments.keys()) != 1:
        raise CovaryError(
            'It needs one of "autocorrelation" (for one series), "correlation" (for a vector) and '
            '"correlations" (for several series).'
        )
    cls = _MODELS[targets.pop()]
    if document.get("type", cls.__name__) != cls.__name__:
        raise CovaryError(f"Its targets make it {cls.__name__}, not {brief(document['type'])}.")
    return _construct(cls, arguments)


def _construct(cls: type[Model], arguments: dict[str, Any]) -> Model:
    signature = inspect.signature(cls)
    try:
        signature.bind(**arguments)
    except TypeError:
        raise CovaryError(
            f"{cls.__name__} takes {', '.join(signature.parameters)}; found "
            f"{', '.join(arguments) or 'nothing'}."
        ) from None
    return cls(**{key: _argument(key, value) for key, value in arguments.items()})


def _argument(key: str, value: Any) -> Any:
    if key == "marginal":
        return _marginal(value)
    if key == "marginals" and isinstance(value, dict):
        return {name: _marginal(item) for name, item in value.items()}
    if key == "marginals" and isinstance(value, list):
        return [_marginal(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value


def _marginal(value: Any) -> Model:
    families = {name.lower(): cls for name, cls in built_in(Marginal).items()}
    match value:
        case {"type": str(name), **arguments} if name.lower() in families:
            return _construct(families[name.lower()], {str(k): v for k, v in arguments.items()})
    raise CovaryError(
        f'A marginal looks like {{"type": "Gamma", "shape": 2, "scale": 1}}, with a type among '
        f"{', '.join(sorted(built_in(Marginal)))}; found {brief(value)}."
    )
