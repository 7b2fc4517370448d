"""Tensor-product grids, and the derivatives and interpolation on them."""

import math
from collections.abc import Mapping
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from operators import _stencils, checks
from operators._factor import Factor
from operators._operator import Operator, Term
from operators.arrays import Array, complexified

_DOUBLE = np.dtype(float)


class Grid:
    """The product of named axes.

    grid[name] is a coordinate, shaped to broadcast against the grid.

    Parameters
    ----------
    order : {2, 4}, optional
        Of the stencils, which have three nodes or five.
    max_stretch : float, optional
        Five-point stencils are unstable where the spacing changes abruptly, so they narrow to three
        wherever it changes by more than this factor from one cell to the next. By default, nowhere.
    **axes : array_like
        The nodes of each axis, by name: any strictly increasing array.

    Examples
    --------
    >>> grid = Grid(s=np.linspace(0, 200, 41), v=[0, 0.1, 0.3, 1])
    >>> grid.shape, grid["s"].shape
    ((41, 4), (41, 1))
    """

    def __init__(self, *, order: int = 2, max_stretch: float = math.inf, **axes: ArrayLike) -> None:
        if not axes:
            raise ValueError("a grid needs at least one axis, as in Grid(s=nodes)")
        self.order = checks.choice("order", checks.integer("order", order), (2, 4))
        if max_stretch != math.inf:
            checks.real("max_stretch", max_stretch, low=1)
        self.max_stretch = max_stretch
        self.axes = {name: checks.increasing(name, nodes) for name, nodes in axes.items()}
        for nodes in self.axes.values():
            nodes.flags.writeable = False
        self.names = tuple(self.axes)
        self.shape = tuple(nodes.size for nodes in self.axes.values())
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __repr__(self) -> str:
        axes = (f"{name}: {x.size} on [{x[0]:g}, {x[-1]:g}]" for name, x in self.axes.items())
        return f"Grid({', '.join(axes)}, order={self.order})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and (self.names, self.order) == (other.names, other.order)
            and all(np.array_equal(x, other.axes[name]) for name, x in self.axes.items())
        )

    def __hash__(self) -> int:
        return hash((self.names, self.shape))

    def __getitem__(self, name: str) -> Array:
        """The coordinate `name`, shaped to broadcast against the grid."""
        axis = self.index(name)
        return self.axes[name].reshape((1,) * axis + (-1,) + (1,) * (self.ndim - 1 - axis))

    def index(self, name: str) -> int:
        """The position of an axis.

        Parameters
        ----------
        name : str

        Returns
        -------
        int
        """
        if type(name) is not str or name not in self.axes:
            checks.choice("the axis name", name, self.names)
        return self.names.index(name)

    def replace(self, **axes: ArrayLike) -> "Grid":
        """This grid with other nodes on some axes.

        Parameters
        ----------
        **axes : array_like
            The new nodes, by the axis's name.

        Returns
        -------
        Grid
        """
        grid = copy(self)  # so that a subclass is kept, whatever its arguments. Caches are not.
        Grid.__init__(grid, order=self.order, max_stretch=self.max_stretch, **self.axes | axes)
        return grid

    def flatten(self, u: Array) -> Array:
        """Values on the grid as a flat, contiguous array of doubles, copied only if need be.

        Parameters
        ----------
        u : ndarray
            In the grid's shape, or flat. Complex values stay complex.

        Returns
        -------
        ndarray
        """
        if u.shape != self.shape and u.shape != (self.size,):
            raise ValueError(f"u must have the grid's shape {self.shape}, got {u.shape}")
        if u.dtype != _DOUBLE:
            u = u.astype(complex if u.dtype.kind == "c" else float, copy=False)
        # A read-only array has a type of its own, for which each kernel would be compiled again.
        return u.ravel() if u.flags.behaved else u.flatten()

    def d(self, *names: str, stencil: str = "central") -> Operator:
        """A derivative, such as d("s", "s") or d("s", "v"). d() is the identity.

        Parameters
        ----------
        *names : str
            An axis for each differentiation.
        stencil : {"central", "forward", "backward"}, optional
            All turn one-sided at the edges.

        Returns
        -------
        Operator

        Examples
        --------
        >>> grid = Grid(x=[1, 2, 4, 5])
        >>> (grid.d("x") @ grid["x"] ** 2).round(3)
        array([ 2.,  4.,  8., 10.])
        """
        checks.choice("stencil", stencil, _stencils.STENCILS)
        return self._operator(
            {self.index(name): self._factor(name, names.count(name), stencil) for name in names}
        )

    def upwind(self, name: str, velocity: ArrayLike, share: ArrayLike = 1.0) -> Operator:
        """The term velocity · u_x of u_t = velocity · u_x, leaning towards where u comes from.

        Parameters
        ----------
        name : str
            The axis x.
        velocity : array_like
            In x per unit of the system's time. It broadcasts to the grid.
        share : array_like, optional
            From 0 to 1. It blends the central stencil into the upwind one, node by node.

        Returns
        -------
        Operator
        """
        velocity = checks.finite("velocity", velocity)
        if type(share) is float and share == 0:
            return velocity * self.d(name)
        leaning = velocity * checks.reals("share", share, 0, 1)
        total = (velocity - leaning) * self.d(name)
        for stencil, part in ("right", np.maximum(leaning, 0)), ("left", np.minimum(leaning, 0)):
            if part.any():
                total += part * self._operator({self.index(name): self._factor(name, 1, stencil)})
        return total

    def kron(self, **matrices: Any) -> Operator:
        """The Kronecker product of any square matrices along the named axes.

        Parameters
        ----------
        **matrices : array_like or sparse matrix
            By the axis's name, with a row for each of its nodes. Other axes get the identity.

        Returns
        -------
        Operator
        """
        factors = {}
        for name, matrix in matrices.items():
            n = self.shape[self.index(name)]
            if np.shape(matrix) != (n, n):
                raise ValueError(f"the matrix for {name} must be {n}x{n}, got {np.shape(matrix)}")
            factors[self.index(name)] = Factor.from_matrix(matrix)
        return self._operator(factors)

    def interpolate(
        self,
        u: ArrayLike,
        at: Mapping[str, ArrayLike],
        *,
        d: tuple[str, ...] = (),
        points: Mapping[str, int] | None = None,
    ) -> Array:
        """Values or derivatives between the nodes, by a polynomial along each axis.

        Parameters
        ----------
        u : array_like
            Values on the grid, in its shape or flat.
        at : mapping of str to array_like
            The coordinates on every axis, within the grid. They broadcast.
        d : tuple of str, optional
            An axis for each differentiation, as in ("s", "s").
        points : mapping of str to int, optional
            The number of nodes that the polynomial uses, by axis. By default, order + 2.

        Returns
        -------
        ndarray
            In the shape to which the coordinates broadcast.
        """
        if set(at) != set(self.names):
            raise ValueError(f"at must give exactly {', '.join(self.names)}, got {', '.join(at)}")
        for name in (*d, *(points or ())):
            self.index(name)
        places = [self._inside(name, at[name]) for name in self.names]
        flat = np.empty((self.ndim, *np.broadcast(*places).shape))
        for axis, place in enumerate(places):
            flat[axis] = place
        count = dict.fromkeys(self.names, self.order + 2) | dict(points or {})
        stencils = [
            (x.size, min(checks.integer("points", count[name], 1), x.size), d.count(name))
            for name, x in self.axes.items()
        ]
        read = partial(
            _stencils.at_points, self._nodes, np.array(stencils), flat.reshape(self.ndim, -1)
        )
        return complexified(read)(self.flatten(np.asarray(u))).reshape(flat.shape[1:])

    @cached_property
    def _nodes(self) -> Array:
        return np.concatenate(list(self.axes.values()))

    def interpolation(self, name: str, at: ArrayLike, *, derivative: int = 0) -> sparse.csr_array:
        """The matrix that interpolates along one axis, on order + 2 nodes.

        Parameters
        ----------
        name : str
            The axis.
        at : array_like
            Coordinates within it.
        derivative : int, optional
            How many times to differentiate.

        Returns
        -------
        csr_array
            With a row for each of `at`, flattened, and a column for each node.
        """
        x, places = self[name].ravel(), self._inside(name, at).ravel()
        derivative = checks.integer("derivative", derivative)
        return _stencils.interpolation(x, places, self.order + 2, derivative).tocsr(x.size)

    def check_inside(self, at: Mapping[str, ArrayLike]) -> None:
        """Refuse coordinates that the grid does not cover, by a ValueError.

        Parameters
        ----------
        at : mapping of str to array_like
            The coordinates on every axis.
        """
        for name in self.names:
            self._inside(name, at[name])

    def _inside(self, name: str, place: ArrayLike) -> Array:
        place = checks.finite(name, place)
        low = self.axes[name].item(0)
        high = self.axes[name].item(-1)
        slack = 1e-11 * max(abs(low), abs(high))
        outside = (place < low - slack) | (place > high + slack)
        if np.count_nonzero(outside):
            raise ValueError(
                f"{name} = {place[outside].flat[0]:g} is outside the grid, which covers "
                f"[{low:g}, {high:g}]"
            )
        return place

    def _operator(self, factors: dict[int, Factor]) -> Operator:
        return Operator(self, [Term(np.array(1.0, ndmin=self.ndim), factors)])

    @cached_property
    def _factors(self) -> dict[tuple[Any, ...], Factor]:
        return {}

    def _factor(self, name: str, derivative: int, stencil: str) -> Factor:
        key, x = (name, derivative, stencil), self.axes[name]
        if key not in self._factors:
            if x.size <= derivative:
                raise ValueError(
                    f"{name} needs at least {derivative + 1} nodes for this derivative"
                )
            self._factors[key] = _stencils.along(x, self.order, self.max_stretch, *key[1:])
        return self._factors[key]
