"""Nonlinear terms that are pointwise functions of a few derivatives, differentiated by jax."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from operators import Operator, checks
from operators.arrays import Array
from operators.host import load
from operators.rebuilt import Rebuilt
from timesteppers._systems.parts import memoize

Evaluator = Callable[[float, Array], Array]  # from t and d, the value and then the slopes

_LOOPS: dict[str, Any] = {}  # by their fingerprints, so that equal formulas share one
_ODD_SIZE = 1237  # of the arrays in a quick trace: no grid's, and no formula's constant
_MOST_LOOPS = 256  # that are kept, lest a sweep over formulas fill the memory
ONLY_REAL = "{} must be real with costs or any other nonlinear term"


class NonlinearTerm(Rebuilt):
    """N(t, u) = function(t, *(D @ u for D in derivatives), *data), node by node.

    Parameters
    ----------
    function : callable
        Written in jax.numpy. It is compiled once for each term. Its t is the system's time.
    derivatives : list of Operator
        At least one, such as [grid.d("s", "s")]. grid.d() gives u itself.
    data : sequence of array_like, or callable, optional
        What else the function needs, such as coordinates, or a function of t that returns that.
    pure : bool, optional
        Whether the function reads nothing but its arguments. Terms then share its compilation.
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
            raise TypeError(f"function must be callable, got {checks.brief(function)}")
        listed = isinstance(derivatives, list | tuple) and derivatives
        if not listed or not all(isinstance(D, Operator) for D in derivatives):
            raise TypeError("derivatives must be a list of operators, such as [grid.d('s', 's')]")
        if not callable(data):
            checks.instance("data", data, Sequence, "a list of arrays, or a function of t")
        count, shape = len(derivatives), derivatives[0].grid.shape
        self.derivatives = tuple(derivatives)
        self._shape = count, *shape
        compiled = (_compile_once if pure else _Compiled)(function)

        def bound(t: float) -> Evaluator:
            given = tuple(data(t) if callable(data) else data)
            return compiled.bind(given, count, shape)

        self._evaluator = memoize(bound, callable(data))
        if type(self) is NonlinearTerm:
            self.built_by(partial(NonlinearTerm, pure=pure), function, self.derivatives, data)

    def evaluate(self, t: float, d: Array) -> tuple[Array, Array]:
        """The term and its slopes.

        Parameters
        ----------
        t : float
            The system's time.
        d : ndarray
            d[k] holds the values of the k-th derivative, in the grid's shape.

        Returns
        -------
        value : ndarray
            N, in the grid's shape.
        slopes : ndarray
            ∂N/∂d[k], shaped like d.
        """
        if d.shape != self._shape:
            raise ValueError(f"d must have the shape {self._shape}, got {d.shape}")
        both = self._evaluator(t)(t, d.astype(float, "C", "same_kind", copy=False))
        return both[0], both[1:]


class _Compiled:
    """A function and its slopes: as a NodeLoop where that is possible, and otherwise by jax.jit."""

    def __init__(self, function: Callable[..., Any], pure: bool = False) -> None:
        jax = load("jax")
        self._function, self._pure = function, pure
        self._jitted = jax.jit(lambda *arguments: jax.numpy.stack(self._with_slopes(*arguments)))
        self._loop = cache(self._make_loop)

    def _value(self, t: Any, d: Any, data: Sequence[Any]) -> Any:
        try:
            return self._function(t, *d, *data)
        except (TypeError, ValueError) as error:  # as jax's own are, for code that is not jax's
            cause = str(error).partition("\n")[0]
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"a nonlinear term failed ({cause}). It must be written in jax.numpy, so that it "
                "can be differentiated: `import jax.numpy as jnp`, and write jnp.maximum for "
                "np.maximum or max, jnp.exp for np.exp or math.exp, and jnp.where for an `if`"
            ) from error

    def _with_slopes(self, t: Any, d: Any, data: Sequence[Any]) -> list[Any]:
        import jax
        import jax.numpy as jnp

        def term(*derivatives: Any) -> Any:
            return self._value(t, derivatives, data) + jnp.zeros(d[0].shape)

        # The Jacobian by each derivative is diagonal, so one pullback of ones yields them all.
        value, pullback = jax.vjp(term, *d)
        if jnp.iscomplexobj(value):
            raise TypeError(ONLY_REAL.format("the function's value"))
        slopes = pullback(jnp.ones_like(value))
        # At a kink such as √0 there is no slope. Zero will do: residuals are checked exactly.
        return [value, *(jnp.where(jnp.isfinite(slope), slope, 0.0) for slope in slopes)]

    def _make_loop(self, count: int, ndim: int, tree: Any, kinds: Any) -> Any:
        """The NodeLoop for data of these `kinds`, or None if the function cannot become one."""
        import jax
        from jax import ShapeDtypeStruct, export

        def trace(function: Callable[..., Any], shape: Any) -> Any:
            t = ShapeDtypeStruct((), float)
            d = [ShapeDtypeStruct(shape, float)] * count
            data = tree.unflatten([ShapeDtypeStruct(shape[:n], dtype) for n, dtype in kinds])
            # A new function each time, lest jax recall a trace from before a closure changed.
            return jax.make_jaxpr(partial(function))(t, d, data)

        try:
            from timesteppers._nonlinear.node_loop import NodeLoop, fingerprint

            with jax.enable_x64(True):
                # With symbols for the sizes, what depends on them cannot pass for pointwise.
                shape = export.symbolic_shape(", ".join(f"n{axis}" for axis in range(ndim)))
                if not self._pure:
                    return NodeLoop(trace(self._with_slopes, shape), count, shape)
                odd = tuple(_ODD_SIZE + axis for axis in range(ndim))
                key = f"{count} {fingerprint(trace(self._value, odd), odd)}"
                if (loop := _LOOPS.get(key)) is None:
                    if len(_LOOPS) >= _MOST_LOOPS:
                        _LOOPS.clear()
                    loop = _LOOPS[key] = NodeLoop(trace(self._with_slopes, shape), count, shape)
                return loop
        except Exception:
            # numba's private names may have changed. jax.jit raises a function's own fault again.
            return None

    def bind(self, data: Sequence[Any], count: int, shape: tuple[int, ...]) -> Evaluator:
        """The value and slopes for `count` derivatives, with a copy of `data`."""
        import jax

        leaves, tree = jax.tree.flatten(data)
        arrays = [np.array(leaf) for leaf in leaves]
        kinds = tuple((array.ndim, array.dtype) for array in arrays)
        if all(_at_nodes(array, shape) for array in arrays) and (
            loop := self._loop(count, len(shape), tree, kinds)
        ):
            rows = np.array([np.broadcast_to(array, shape) for array in arrays], float, order="C")
            return partial(loop, data=rows)
        with jax.enable_x64(True):  # for this thread only
            held = jax.device_put(jax.tree.unflatten(tree, arrays))

        def jitted(t: float, d: Array) -> Array:
            with jax.enable_x64(True):
                return np.array(self._jitted(t, d, held))

        return jitted


_compile_once = lru_cache(maxsize=16)(partial(_Compiled, pure=True))


def with_slopes(function: Callable[..., Any], t: float, d: Array, data: Sequence[Any]) -> Array:
    """A pure function of a NonlinearTerm, and then its slopes, at points that are on no grid."""
    return _compile_once(function).bind(tuple(data), len(d), d.shape[1:])(t, d)


def _at_nodes(array: Array, shape: tuple[int, ...]) -> bool:
    """Whether `array` is a real number, or holds one for each node."""
    fits = all(k in (1, n) for k, n in zip(array.shape, shape, strict=False))
    return fits and array.ndim in (0, len(shape)) and array.dtype.kind in "biuf"
