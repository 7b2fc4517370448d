"""Refuse a computation that is too large before anything is allocated for it."""

from dataclasses import dataclass

_BYTES_PER_NODE = 400  # a fourth-order ADI solve in three dimensions; others need less
_BYTES_PER_STEP = 50


@dataclass(slots=True)
class Limits:
    """The largest grid and the longest run that are accepted. Assign to change them."""

    max_nodes: int = 20_000_000
    max_steps: int = 10_000_000


limits = Limits()


def check_size(nodes: int = 0, steps: int = 0) -> None:
    for what, count, limit, size in (
        ("nodes", nodes, limits.max_nodes, _BYTES_PER_NODE),
        ("steps", steps, limits.max_steps, _BYTES_PER_STEP),
    ):
        if count > limit:
            raise ValueError(
                f"{count:,} {what} would need about {count * size / 1e9:.3g} GB of memory, and the "
                f"limit is {limit:,} {what}: use fewer, or raise mol.limits.max_{what}"
            )
