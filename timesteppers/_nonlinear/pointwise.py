"""Nonlinear terms that are pointwise functions of a few derivatives, differentiated by jax."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from operators import Operator, checks
from operators.arrays import Array
from timesteppers._systems.parts import memoize


class NonlinearTerm:
    """N(t, u) = function(t, *(D @ u for D in derivatives), *data), node by node.

    Write `function` in jax.numpy. `data` holds what else it needs, such as coordinates; it is a
    sequence of arrays, or a function of t that returns one. The function is compiled once for
    each term. If it is `pure`, reading nothing but its arguments, terms share that work.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        derivatives: Sequence[Operator],
        data: Sequence[Any] | Callable[[float], Sequence[Any]] = (),
        *,
        pure: bool = False,
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {function!r}")
        listed = isinstance(derivatives, list | tuple) and derivatives
        if not listed or not all(isinstance(D, Operator) for D in derivatives):
            raise TypeError("derivatives must be a list of operators, such as [grid.d('s', 's')]")
        if not callable(data):
            checks.instance("data", data, Sequence, "a list of arrays, or a function of t")
        import jax

        self.derivatives = tuple(derivatives)
        self._double_precision = lambda: jax.enable_x64(True)  # for this thread, within `with`
        self._compiled = (_compile_once if pure else _compile)(function)

        def copied(t: float) -> Any:  # jax would share the caller's memory
            given = tuple(data(t) if callable(data) else data)
            return jax.device_put(jax.tree.map(np.array, given))

        self._data = memoize(copied, callable(data))

    def evaluate(self, t: float, d: Array) -> tuple[Array, Array]:
        """N and its slopes ∂N/∂d[k], where d[k] holds the values of the k-th derivative."""
        with self._double_precision():
            both = np.asarray(self._compiled(t, d, self._data(t)))
        return both[0], both[1:]


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import jax
    import jax.numpy as jnp

    def value_and_slopes(t: float, d: Any, data: Sequence[Any]) -> Any:
        def term(*derivatives: Any) -> Any:
            return function(t, *derivatives, *data) + jnp.zeros(d.shape[1:])

        # The Jacobian by each derivative is diagonal, so one pullback of ones yields them all.
        value, pullback = jax.vjp(term, *d)
        slopes = pullback(jnp.ones_like(value))
        # At a kink such as √0 there is no slope. Zero will do: residuals are checked exactly.
        return jnp.stack([value, *(jnp.where(jnp.isfinite(slope), slope, 0.0) for slope in slopes)])

    return jax.jit(value_and_slopes)


_compile_once = lru_cache(maxsize=16)(_compile)
