"""A model as a PyTorch module, whose parameters train under `torch.optim`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from covary.engine.arrays import as_real, compute, is_tensor
from covary.engine.hooks import is_process
from covary.engine.inputs import Inputs
from covary.engine.model import Model
from covary.engine.noise.seeds import Seed, root_key
from covary.engine.run.calls import values_in
from covary.errors import CovaryError
from covary.studies.unconstrained import unconstrained

try:
    import torch
except ModuleNotFoundError as error:
    raise ImportError("covary.bridges.torch needs PyTorch: pip install torch") from error


class Module(torch.nn.Module):
    """A model whose parameters are those of `covary.unconstrained`, so any step leaves it valid.

    JAX does the work, in float64, and the results are tensors like the parameters, or like the
    argument. Each has first derivatives, where the model's pathwise gradients are right.

    Attributes:
        free: The parameters, in float64, by names such as "marginal/scale".
    """

    def __init__(self, model: Model) -> None:
        super().__init__()
        self._first, (params, _) = model, unconstrained(model)
        tensors = [(name, torch.tensor(own)) for name, own in _named(params) if own.size]
        self.free = torch.nn.ParameterDict([(n, torch.nn.Parameter(own)) for n, own in tensors])

    @property
    def model(self) -> Model:
        """The model that the parameters stand for now."""
        params, build = unconstrained(self._first)
        return build(_filled(params, [_array(own) for own in self.free.values()]))

    def sample(self, n: int, *, seed: Seed, **options: Any) -> Any:
        """As `Model.sample`, with gradients to the parameters."""
        if refused := {"like", "dtype"} & options.keys():
            raise CovaryError(f"A module's samples are like its parameters: drop {refused.pop()}=.")
        if any(is_tensor(own) and own.requires_grad for own in jax.tree.leaves(options)):
            raise CovaryError("history and given get no gradients: detach them.")
        like = next(iter(self.free.values()), torch.zeros((), dtype=torch.float64))
        return self._call(_Call("sample", (n,), tuple(options.items())), root_key(seed), [], like)

    forward = sample

    def transform(self, noise: Any) -> Any:
        """As `Model.transform`, with gradients to the parameters and the noise."""
        return self._of_values("transform", noise)

    def log_prob(self, x: Any) -> Any:
        """As `Model.log_prob`, with gradients to the parameters and to `x`."""
        return self._of_values("log_prob", x)

    def _of_values(self, method: str, values: Any) -> Any:
        def tensor(x: Any) -> torch.Tensor:
            if hasattr(x, "columns") and not isinstance(self._first, Inputs):
                path = method == "transform" or is_process(self._first)
                x = values_in(x, self._first, name, path=path)
            x = x if is_tensor(x) else torch.tensor(np.array(as_real(x, name)))
            return x if x.is_floating_point() else x.double()

        name = f"The argument of {method}"
        given = jax.tree.map(tensor, values, is_leaf=lambda node: not isinstance(node, dict))
        return self._call(_Call(method), None, [given], jax.tree.leaves(given)[0])

    def _call(self, call: "_Call", key: Any, arguments: list[Any], like: torch.Tensor) -> Any:
        tensors, layout = jax.tree.flatten((list(self.free.values()), arguments))
        params, build = unconstrained(self._first)
        free, values = jax.tree.unflatten(layout, list(map(_array, tensors)))
        results, structure = jax.tree.flatten(call.on(build(_filled(params, free)), key, values))
        # Options that cannot be hashed, such as a history, cannot key compiled code.
        pull_back = _compiled_pull_back if call.is_hashable else _pull_back

        def backward(cotangents: list[Any]) -> list[Any]:
            pulled = jax.tree.unflatten(structure, cotangents)
            trees = self._first, params, key, free, values, pulled
            return jax.tree.leaves(compute(partial(pull_back, call), *trees))

        found = _Bridge.apply(results, backward, *tensors)
        return jax.tree.unflatten(structure, [own.to(like) for own in found])

    def extra_repr(self) -> str:
        return repr(self.model)


class _Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...] = ()
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def is_hashable(self) -> bool:
        return all(own is None or isinstance(own, int | str | range) for _, own in self.options)

    def on(self, model: Model, key: Any, values: list[Any]) -> Any:
        seed = {} if key is None else {"seed": key}
        return getattr(model, self.method)(*self.arguments, *values, **seed, **dict(self.options))


def _pull_back(
    call: _Call, first: Model, params: Any, key: Any, free: Any, values: Any, cotangents: Any
) -> Any:
    def run(free: Any, values: Any) -> Any:
        return call.on(first._from_free(_filled(params, free)), key, values)

    return jax.vjp(run, free, values)[1](cotangents)


_compiled_pull_back = jax.jit(_pull_back, static_argnums=0)


class _Bridge(torch.autograd.Function):
    """Results that are worked out already, and the function that takes their gradients back."""

    @staticmethod
    def forward(ctx: Any, results: list[Any], backward: Callable[..., Any], *tensors: Any) -> Any:
        ctx.pull_back, ctx.kinds = backward, [(own.device, own.dtype) for own in tensors]
        return tuple(torch.as_tensor(np.asarray(own)) for own in results)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *cotangents: torch.Tensor) -> Any:
        pairs = zip(ctx.pull_back(list(map(_array, cotangents))), ctx.kinds, strict=True)
        return None, None, *(torch.as_tensor(own).to(*kind) for own, kind in pairs)


def _array(tensor: torch.Tensor) -> Any:
    """A copy, which a later step of the optimiser does not change."""
    return tensor.detach().cpu().double().numpy().copy()


def _named(params: Any) -> list[tuple[str, Any]]:
    """With a leading slash where a name would be taken for one of a `ParameterDict`'s methods."""
    pairs = jax.tree.leaves_with_path(params)
    names = (jax.tree_util.keystr(path, simple=True, separator="/") for path, _ in pairs)
    keys = ["/" * hasattr(torch.nn.ParameterDict, name) + name for name in names]
    return [(key, own) for key, (_, own) in zip(keys, pairs, strict=True)]


def _filled(params: Any, free: list[Any]) -> Any:
    """`params` with these values, in turn, for the leaves that are not empty."""
    values = iter(free)
    return jax.tree.map(lambda own: next(values) if own.size else own, params)
