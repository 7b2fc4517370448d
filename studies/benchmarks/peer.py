"""QuantLib's finite-difference engines, on molpde's models and contracts."""

from functools import cache, partial
from typing import Any

import QuantLib as ql

import mol
from studies.benchmarks.timing import race

SCHEMES = {"MCS": ql.FdmSchemeDesc.ModifiedCraigSneyd(), "HV": ql.FdmSchemeDesc.Hundsdorfer()}

_TODAY = ql.Date(2, 1, 2030)
_DAYS = ql.Actual360()  # every maturity here is a whole number of days on this count


def _curve(rate: Any) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, _DAYS))


def _process(model: mol.Heston, s: float, v: float) -> tuple[Any, ...]:
    ql.Settings.instance().evaluationDate = _TODAY
    market = _curve(model.r), _curve(model.q), ql.QuoteHandle(ql.SimpleQuote(s))
    return *market, v, model.kappa, model.theta, model.sigma, model.rho


def _heston(model: mol.Heston, s: float, v: float) -> Any:
    return ql.HestonModel(ql.HestonProcess(*_process(model, s, v)))


def _asset(s: float, r: float, q: float, vol: float) -> Any:
    ql.Settings.instance().evaluationDate = _TODAY
    flat = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(_TODAY, ql.NullCalendar(), vol, _DAYS)
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(s)), _curve(q), _curve(r), flat
    )


def _exercise(option: mol.Option) -> Any:
    expiry = _TODAY + round(360 * option.maturity)
    early = option.exercise == "american"
    return ql.AmericanExercise(_TODAY, expiry) if early else ql.EuropeanExercise(expiry)


def _value(option: mol.Option, engine: Any) -> float:
    """Of a call or a put, perhaps with one continuous knock-out."""
    kind = ql.Option.Call if isinstance(option.payoff, mol.Call) else ql.Option.Put
    terms = ql.PlainVanillaPayoff(kind, option.payoff.kinks[0]), _exercise(option)
    if barrier := option.barrier:
        side = ql.Barrier.DownOut if barrier.lower else ql.Barrier.UpOut
        contract = ql.BarrierOption(side, *barrier.levels, barrier.rebate, *terms)
    else:
        contract = ql.VanillaOption(*terms)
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
    engine = ql.FdHestonBarrierEngine if option.barrier else ql.FdHestonVanillaEngine
    return _value(option, engine(_heston(model, s, v), steps, *shape, 0, SCHEMES[scheme]))


def black_scholes(model: Any, option: mol.Option, nodes: int, steps: int, *, s: float) -> float:
    """Douglas steps, with no damping."""
    return _value(
        option, ql.FdBlackScholesVanillaEngine(_asset(s, model.r, model.q, model.vol), steps, nodes)
    )


def bates(
    model: Any, option: mol.Option, shape: tuple[int, ...], steps: int, *, s: float, v: float
) -> float:
    law = model.jumps
    process = ql.BatesProcess(*_process(model, s, v), law.intensity, law.mean, law.std)
    return _value(option, ql.FdBatesVanillaEngine(ql.BatesModel(process), steps, *shape))


def exchange(
    model: Any, option: mol.Option, shape: tuple[int, ...], steps: int, *, s1: float, s2: float
) -> float:
    """The right to give the second asset for the first."""
    assets = [
        _asset(s, model.r, q, vol) for s, q, vol in zip((s1, s2), model.q, model.vol, strict=True)
    ]
    payoff = ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 0.0))
    contract = ql.BasketOption(payoff, _exercise(option))
    contract.setPricingEngine(
        ql.Fd2dBlackScholesVanillaEngine(*assets, model.correlation[0][1], *shape, steps)
    )
    return contract.NPV()


def heston_hull_white(
    model: mol.Heston, option: mol.Option, shape: tuple[int, ...], steps: int, *, s: float, v: float
) -> float:
    """Hundsdorfer-Verwer in three dimensions, without the control variate's extra solve."""
    rates = ql.HullWhiteProcess(_curve(model.r), 0.5, 0.02)
    engine = ql.FdHestonHullWhiteVanillaEngine(
        _heston(model, s, v), rates, 0.3, steps, *shape, 0, False, SCHEMES["HV"]
    )
    return _value(option, engine)


@cache
def unit() -> float:
    """The seconds that the Heston engine takes on 400x200 nodes with 200 steps, here and now."""
    model, call = mol.Heston(2, 0.05, 0.4, -0.7, 0.04, 0.01), mol.Option(mol.Call(100), 1)
    (seconds,) = race(partial(heston, model, call, (400, 200), 200, s=100, v=0.04), rounds=2)
    print(f"  one unit, QuantLib's Heston engine on 400x200 nodes with 200 steps: {seconds:.2f} s")
    return seconds
