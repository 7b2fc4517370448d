"""Heston's fit to the DAX surface against QuantLib's."""

from functools import partial

import numpy as np
import QuantLib as ql

from studies import dax
from studies.benchmarks.timing import Figures, race


def quantlib(start: tuple[float, ...]) -> float:
    """The squared error of a fit that is set up as in QuantLib's own tests."""
    today, count = ql.Date(5, 7, 2002), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates = [today + days for days in (0, *dax.DAX["days"])]
    zero = ql.ZeroCurve(dates, [dax.DAX["zero_rates"][0], *dax.DAX["zero_rates"]], count)
    r, q = map(ql.YieldTermStructureHandle, (zero, ql.FlatForward(today, 0, count)))
    spot = ql.QuoteHandle(ql.SimpleQuote(dax.SPOT))
    model = ql.HestonModel(ql.HestonProcess(r, q, spot, start[-1], *start[:-1]))
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for (i, j), vol in np.ndenumerate(dax.VOLS):
        expiry = ql.Period(int(dax.DAYS[j]), ql.Days), ql.NullCalendar()
        quote = dax.DAX["strikes"][i], ql.QuoteHandle(ql.SimpleQuote(vol))
        in_vols = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.HestonModelHelper(*expiry, dax.SPOT, *quote, r, q, in_vols))
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def main() -> None:
    figures = Figures("Calibration to the DAX surface")
    for start in dax.STARTS:
        fit, theirs = partial(dax.fit_heston, start), partial(quantlib, start)
        time, them = race(fit, theirs)
        figures.check(
            f"from {start}: squared error less 177.2", dax.squared_error(fit()) - 177.2, 1
        )
        print(f"  QuantLib: squared error {theirs():.1f} in {them:.2f} s")
        figures.show(f"in {time:.2f} s; over QuantLib's time", time / them)
    (bates,) = race(dax.fit_bates)
    figures.show(f"Bates in {bates:.2f} s; squared error", dax.squared_error(dax.fit_bates()))
    figures.exit()


if __name__ == "__main__":
    main()
