"""Refuse a computation that is too large before anything is allocated for it."""

from dataclasses import dataclass
from typing import NoReturn

from operators import checks

_BYTES_PER_NODE = 400  # a fourth-order ADI solve in three dimensions; others need less
_BYTES_PER_STEP = 50
_COUNTABLE = 10**20  # a larger count is too long to print, and may overflow a float


@dataclass(slots=True)
class Limits:
    """The largest grid, the longest run, and the most memory for anything else that a request makes
    large, such as many options or times to keep. Assign to change them."""

    max_nodes: int = 20_000_000
    max_steps: int = 10_000_000
    max_bytes: float = 2.5e9

    def __setstate__(self, state: tuple[None, dict[str, float]]) -> None:
        Limits.__init__(self, **state[1])  # type: ignore[arg-type]


limits = Limits()


def check_size(nodes: int = 0, steps: int = 0, layers: int = 1) -> None:
    """Each of the `layers` of a contract's memory has that many `nodes`."""
    if nodes * layers > limits.max_nodes:
        cause = f"the memory has {checks.brief(layers)} layers: " * (layers > 1)
        _refuse(
            cause, nodes * layers, "nodes", _BYTES_PER_NODE, f"{limits.max_nodes:,} nodes", "nodes"
        )
    if steps > limits.max_steps:
        _refuse("", steps, "steps", _BYTES_PER_STEP, f"{limits.max_steps:,} steps", "steps")


def check_memory(argument: str, count: float, what: str, size: float) -> None:
    """Refuse an `argument` that asks for a `count` of `what`, each of `size` bytes."""
    if count > limits.max_bytes / max(size, 1):
        limit = f"{limits.max_bytes / 1e9:.3g} GB"
        _refuse(
            f"{argument} asks for too much: ", int(min(count, 1e300)), what, size, limit, "bytes"
        )


def _refuse(cause: str, count: int, what: str, size: float, limit: str, name: str) -> NoReturn:
    if count < _COUNTABLE:
        need = f"{count:,} {what} would need about {count * size / 1e9:.3g} GB of memory"
    else:
        need = f"{checks.brief(count)} {what} would fit in no memory"
    raise ValueError(
        f"{cause}{need}, and the limit is {limit}: use fewer, or raise mol.limits.max_{name}"
    )
