"""Several independent inputs under one seed."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import equinox as eqx

from covary.engine.arrays import brief, in_memory
from covary.engine.limits import MOST_MEMBERS, require_at_most
from covary.engine.model import Model, ScoreOptions
from covary.engine.noise.seeds import Seed, source_words
from covary.engine.run.conditions import Conditions
from covary.engine.run.stream import Stream
from covary.errors import CovaryError
from covary.numerics import Array
from covary.types import Data


class Inputs(Model):
    """Named models that are independent of one another. Every result is a dict.

    Each member draws on the source of its name, so adding one changes no other:
    ``Inputs(gaps=model).sample(n, seed=1)["gaps"]`` is ``model.sample(n, seed=1, source="gaps")``.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    members: tuple[Model, ...]

    def __init__(self, /, **members: Model) -> None:
        self.names, self.members = tuple(members), tuple(members.values())

    def _check(self) -> None:
        if not self.names or len(set(self.names)) != len(self.members):
            raise CovaryError("Inputs needs at least one member, as in Inputs(gaps=model).")
        for name, member in self.items():
            source_words(name)
            if not isinstance(member, Model):
                raise CovaryError(f"Inputs: {name} must be a model; found {brief(member)}.")
        super()._check()

    def _require_few(self, within: list[Any]) -> None:
        members = sum(len(own._members) for own in (self, *within))
        require_at_most(members, MOST_MEMBERS, "The number of members of Inputs")

    def items(self) -> Iterator[tuple[str, Model]]:
        """Each name with its model."""
        return zip(self.names, self.members, strict=True)

    def __getitem__(self, name: str) -> Model:
        return dict(self.items())[name]

    if TYPE_CHECKING:

        def stream(self, *, seed: Seed, **options: Any) -> dict[str, Stream]: ...  # type: ignore[override]
        def initial_state(self, *, seed: Seed, **options: Any) -> dict[str, Any]: ...  # type: ignore[override]
        def advance(self, state: Any, **options: Any) -> tuple[Any, dict[str, Array]]: ...

    def noise_shape(self, n: int) -> dict[str, Any]:  # type: ignore[override]
        return {name: member.noise_shape(n) for name, member in self.items()}

    def transform(self, noise: Data) -> dict[str, Array]:
        return self._each("transform", noise)

    def to_noise(self, x: Data, *, covariates: Data | None = None) -> dict[str, Array]:
        return self._each("to_noise", x, covariates)

    def log_prob(
        self, x: Data, *, covariates: Data | None = None, **options: Unpack[ScoreOptions]
    ) -> dict[str, Array]:
        """That of each member. A `mask` or a `history` is a dict, for any of them."""
        return self._each("log_prob", x, covariates, options)

    def _each(
        self, method: str, given: Any, covariates: Any = None, options: Any = None
    ) -> dict[str, Array]:
        Conditions(covariates=covariates).knowing(self, 0, None)
        if hasattr(given := in_memory(given), "columns"):
            given = {name: given[name] for name in given.columns}
        if not isinstance(given, Mapping) or set(given) != set(self.names):
            found = list(given) if isinstance(given, Mapping) else given
            raise CovaryError(
                f"{method} needs a dict with keys {self.names}; found {brief(found)}."
            )
        return {
            name: getattr(member, method)(given[name], **self._options(name, covariates, options))
            for name, member in self.items()
        }

    def _options(self, name: str, covariates: Any, options: Any) -> dict[str, Any]:
        own = {key: value for key, value in (options or {}).items() if value is not None}
        for key in own.keys() & {"mask", "history"}:
            if not (isinstance(own[key], Mapping) and own[key].keys() <= set(self.names)):
                raise CovaryError(f"{key} must be a dict by member; found {brief(own[key])}.")
            own[key] = own[key].get(name)
        wanted = covariates is not None and self[name]._covariate_names
        return own | ({"covariates": covariates} if wanted else {})

    @property
    def _members(self) -> Mapping[str, Model]:
        return dict(self.items())

    def __repr__(self) -> str:
        return f"Inputs({', '.join(f'{name}={member!r}' for name, member in self.items())})"
