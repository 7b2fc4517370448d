"""A test suite for a scheme, which any test runner can call."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from mol.testing import _conduct, _order, _stability
from operators import checks as _checks
from timesteppers import Scheme, SolverError, check_scheme

__all__ = ["checks"]

_MOST_DIMS = 4


@dataclass(frozen=True, repr=False)
class Check:
    """Call it. It returns what it measured, or says that in an AssertionError."""

    name: str
    _measure: Callable[[], str]

    def __call__(self) -> str:
        __tracebackhide__ = True  # so that pytest shows the user's own line
        try:
            return f"{self.name}: {self._measure()}"
        except (AssertionError, SolverError) as failure:
            raise AssertionError(f"{self.name}: {failure}") from None

    def __repr__(self) -> str:
        return self.name

    @property
    def __name__(self) -> str:
        return self.name.replace(" ", "_")  # pytest names each case by it


def checks(
    scheme: Scheme,
    order: float | None = None,
    *,
    dims: int = 2,
    stable: bool = True,
    mixed: bool = True,
    uneven: bool = True,
    nonlinear: bool = True,
) -> list[Check]:
    """Checks of a scheme's order, its stability and its conduct, for `pytest.mark.parametrize`.

    Parameters
    ----------
    scheme : Scheme
    order : float, optional
        The least order in time that it claims. By default it is the scheme's own `order`.
    dims : int, optional
        The number of implicit parts, from 1 to 4.
    stable : bool, optional
        Whether it claims to be stable with any step.
    mixed : bool, optional
        False if it claims nothing for systems with an explicit part, such as a mixed derivative.
    uneven : bool, optional
        False if it claims its order only for equal steps.
    nonlinear : bool, optional
        False if it claims its order only for linear problems.

    Returns
    -------
    list of callable
        Each returns what it measured, or raises an AssertionError that also names the likely cause.

    Examples
    --------
    >>> for check in mol.testing.checks(CraigSneyd(), order=2):
    ...     measured = check()
    """
    check_scheme(scheme)
    if order is None and (order := getattr(scheme, "order", None)) is None:
        raise TypeError("order must be given, since the scheme declares none")
    order = _checks.positive("order", order)
    dims = _checks.integer("dims", dims, 1)
    if dims > _MOST_DIMS:
        raise ValueError(f"dims must be at most {_MOST_DIMS}, got {dims}")
    claims = {"stable": stable, "mixed": mixed, "uneven": uneven, "nonlinear": nonlinear}
    for name, claim in claims.items():
        _checks.instance(name, claim, bool, "True or False")
    fresh = _Fresh(scheme) if hasattr(scheme, "step") and not hasattr(scheme, "start") else scheme
    trials = _order.trials(dims, mixed, uneven, nonlinear)
    measured = cache(lambda k: trials[k].measure(fresh))

    def misweighted() -> str | None:
        return _order.diagnosis(trials, measured, 0, order)

    found = [
        Check(f"order {trial.name}", partial(_order.check, trials, measured, k, order))
        for k, trial in enumerate(trials)
    ]
    found += [
        Check(f"stability {regime.name}", partial(_stability.check, fresh, regime, misweighted))
        for regime in (_stability.regimes(dims, mixed) if stable else ())
    ]
    return [
        *found,
        Check("step leaves its input alone", partial(_conduct.leaves_input, fresh, dims, mixed)),
        Check("two runs agree", partial(_conduct.repeats, scheme, dims, mixed)),
    ]


@dataclass(frozen=True)
class _Fresh:
    """Each run gets a copy, so that memory without `start` fails only the check for that."""

    scheme: Scheme

    def start(self) -> Any:
        return _conduct.copied(self.scheme)
