"""`price` on contracts with memory: to 1e-4, or to 1e-3 if that is continuous."""

from studies.benchmarks import peer
from studies.benchmarks.timing import Figures
from studies.path_contracts import CASES

TIMED = "autocall", "swing", "lookback", "asian", "geometric_asian", "forward_start"


def main() -> None:
    figures = Figures("price on contracts that depend on the path")
    for case in CASES:
        if case.name in TIMED:
            name = f"{type(case.model).__name__} {case.name} to {case.tol:g}"
            figures.units(name, case.price, case.value, case.tol + case.trusted, peer.unit())
    figures.exit()


if __name__ == "__main__":
    main()
