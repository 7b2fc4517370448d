"""QuantLib's finite-difference engines, on molpde's models and contracts."""

from typing import Any

import QuantLib as ql

import mol

SCHEMES = {"MCS": ql.FdmSchemeDesc.ModifiedCraigSneyd(), "HV": ql.FdmSchemeDesc.Hundsdorfer()}

_TODAY = ql.Date(2, 1, 2030)
_DAYS = ql.Actual360()  # every maturity here is a whole number of days on this count


def _curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, _DAYS))


def _heston(model: mol.Heston, s: float, v: float) -> Any:
    ql.Settings.instance().evaluationDate = _TODAY
    market = _curve(model.r), _curve(model.q), ql.QuoteHandle(ql.SimpleQuote(s))
    variance = v, model.kappa, model.theta, model.sigma, model.rho
    return ql.HestonModel(ql.HestonProcess(*market, *variance))


def _value(option: mol.Option, engine: Any) -> float:
    kind = ql.Option.Call if isinstance(option.payoff, mol.Call) else ql.Option.Put
    expiry = _TODAY + round(360 * option.maturity)
    early = option.exercise == "american"
    exercise = ql.AmericanExercise(_TODAY, expiry) if early else ql.EuropeanExercise(expiry)
    contract = ql.VanillaOption(ql.PlainVanillaPayoff(kind, option.payoff.kinks[0]), exercise)
    contract.setPricingEngine(engine)
    return contract.NPV()


def heston(
    model: mol.Heston,
    option: mol.Option,
    shape: tuple[int, ...],
    steps: int,
    *,
    s: float,
    v: float,
    scheme: str = "MCS",
) -> float:
    engine = ql.FdHestonVanillaEngine(_heston(model, s, v), steps, *shape, 0, SCHEMES[scheme])
    return _value(option, engine)


def heston_hull_white(
    model: mol.Heston, option: mol.Option, shape: tuple[int, ...], steps: int, *, s: float, v: float
) -> float:
    """Hundsdorfer-Verwer in three dimensions, without the control variate's extra solve."""
    rates = ql.HullWhiteProcess(_curve(model.r), 0.5, 0.02)
    engine = ql.FdHestonHullWhiteVanillaEngine(
        _heston(model, s, v), rates, 0.3, steps, *shape, 0, False, SCHEMES["HV"]
    )
    return _value(option, engine)
