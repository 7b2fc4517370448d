"""`price` on inputs that are hard on a refinement, at its default tolerance."""

import time

from studies.benchmarks import peer
from studies.benchmarks.timing import Figures, race
from studies.honesty.awkward import AWKWARD
from studies.report import doubts


def main() -> None:
    figures = Figures(__doc__)
    for name, case in AWKWARD.items():
        began, tol = time.perf_counter(), case.arguments.get("tol", 1e-4)
        with doubts() as heard:
            quote = case.price()
            seconds = time.perf_counter() - began
            if seconds < 3 * peer.unit():  # the first run may have compiled something
                seconds = min(seconds, *race(case.price, rounds=1))
        figures.wrong |= bool(heard) and not case.may_warn
        allowed = max(tol, quote.error) + case.trusted
        figures.check(
            f"{name}{', warns' * bool(heard)}, error", abs(quote.value - case.value), allowed
        )
        figures.show(f"  reported {quote.error:.1e}; units", seconds / peer.unit())
    figures.exit()


if __name__ == "__main__":
    main()
