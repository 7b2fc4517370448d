"""Refuse a computation that is too large before anything is allocated for it."""

from dataclasses import dataclass

from operators import checks

_BYTES_PER_NODE = 400  # a fourth-order ADI solve in three dimensions; others need less
_BYTES_PER_STEP = 50
_COUNTABLE = 10**20  # a larger count is too long to print, and may overflow a float


@dataclass(slots=True)
class Limits:
    """The largest grid and the longest run that are accepted. Assign to change them."""

    max_nodes: int = 20_000_000
    max_steps: int = 10_000_000


limits = Limits()


def check_size(nodes: int = 0, steps: int = 0, layers: int = 1) -> None:
    """Each of the `layers` of a contract's memory has that many `nodes`."""
    for what, count, limit, size in (
        ("nodes", nodes * layers, limits.max_nodes, _BYTES_PER_NODE),
        ("steps", steps, limits.max_steps, _BYTES_PER_STEP),
    ):
        if count <= limit:
            continue
        if count < _COUNTABLE:
            need = f"{count:,} {what} would need about {count * size / 1e9:.3g} GB of memory"
        else:
            need = f"{checks.brief(count)} {what} would fit in no memory"
        need = f"the memory has {checks.brief(layers)} layers: " * (layers > 1) + need
        raise ValueError(
            f"{need}, and the limit is {limit:,} {what}: use fewer, or raise mol.limits.max_{what}"
        )
