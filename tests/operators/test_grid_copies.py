"""What a grid keeps when it is replaced, and what it copies when it reads values."""

import tracemalloc

import numpy as np
import pytest

import mol
from operators import Grid


class OneSided(Grid):
    def __init__(self, side, nodes):
        super().__init__(s=nodes)
        self.side = side

    def d(self, *names, stencil="central"):
        return super().d(*names, stencil=self.side if names == ("s",) else stencil)


def test_a_subclass_is_kept_at_a_barrier():
    grid = OneSided("forward", np.linspace(0, 300, 61))
    grid.d("s")
    option = mol.Option(mol.Call(100), 1.0, barrier=mol.KnockOut(lower=80))
    cut = mol.discretize(mol.BlackScholes(0.2, 0.05), option, grid).grid
    assert (type(cut), cut.shape, grid.shape) == (OneSided, (45,), (61,))
    assert cut.d("s").tocsr()[[5]].indices.tolist() == [5, 6, 7]


def test_interpolation_needs_little_more_memory_than_its_points():
    x = np.linspace(0, 1, 12)
    grid, (a, b, c) = Grid(x=x, y=x, z=x, order=4), np.random.default_rng(0).random((3, 50_000))
    u = grid["x"] ** 3 * grid["y"] + grid["z"] ** 2
    grid.interpolate(u, {"x": 0.5, "y": 0.5, "z": 0.5})
    tracemalloc.start()
    values = grid.interpolate(u, {"x": a, "y": b, "z": c})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(values - (a**3 * b + c**2)).max() == pytest.approx(0, abs=1e-13)
    assert peak < 20e6


def test_the_kernels_never_see_a_read_only_array():
    grid = Grid(x=np.linspace(0, 1, 9))
    assert grid.flatten(grid["x"]).flags.writeable


@pytest.mark.parametrize("y", [0.3, [0.3, 0.3], [[0.3], [0.6]]])
@pytest.mark.parametrize("z", [0.7, [0.7, 0.2]])
def test_points_may_share_coordinates(y, z):
    x = np.linspace(0, 1, 7)
    grid, y, z = Grid(x=x, y=x, z=x), np.array(y), np.array(z)
    u = grid["x"] ** 3 * grid["y"] ** 2 * grid["z"]
    slope = grid.interpolate(u, {"x": 0.4, "y": y, "z": z}, d=("y",))
    assert slope.shape == np.shape(y * z)
    assert slope == pytest.approx(0.4**3 * 2 * y * z)
