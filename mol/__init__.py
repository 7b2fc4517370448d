"""Option-pricing PDEs by the method of lines."""

from typing import TYPE_CHECKING, Any

from mol import _clashes as _clashes
from mol import products
from mol._contracts.contract import Between, Contract, On, Touch
from mol._contracts.costs import Costs
from mol._contracts.options import Barrier as Barrier
from mol._contracts.options import KnockIn, KnockOut, Option
from mol._contracts.payoffs import Call, Cash, Digital, Payoff, Put
from mol._contracts.payoffs import Portfolio as Portfolio
from mol._contracts.quote import Quote
from mol._grids.make_grid import make_grid
from mol._models.base import State as State
from mol._models.basket import Basket
from mol._models.black_scholes import BlackScholes, RegimeSwitching
from mol._models.chain import HestonChain
from mol._models.curve import Curve
from mol._models.diffusion import Diffusion
from mol._models.dividends import Dividend
from mol._models.heston import Heston, HestonCIR
from mol._models.jumps import Jumps, KouJumps, MertonJumps
from mol._models.parameters import Function as Function
from mol._models.parameters import Range as Range
from mol._pricing.price import price
from mol._pricing.sensitivity import sensitivity
from mol._solving.assemble import discretize
from mol._solving.density import Density, density
from mol._solving.fit_leverage import fit_leverage
from mol._solving.leland import leland_number
from mol._solving.leverage import Leverage as Leverage
from mol._solving.problem import Problem
from mol._solving.solution import Kept as Kept
from mol._solving.solution import Solution
from mol._solving.solve import solve
from operators import Condition, Grid, sinh_nodes
from operators import pickles as _pickles
from operators.host import load as _load
from operators.limits import Limits as Limits
from operators.limits import limits
from timesteppers import (
    AMG,
    BDF2,
    LU,
    TRBDF2,
    Adaptive,
    Constraint,
    CraigSneyd,
    CrankNicolson,
    Douglas,
    ExplicitEuler,
    HundsdorferVerwer,
    IkonenToivanen,
    ImplicitEuler,
    Iteration,
    Linearized,
    LinearSolver,
    ModifiedCraigSneyd,
    Newton,
    Penalty,
    Picard,
    Projection,
    Rannacher,
    Richardson,
    Scheme,
    System,
    Theta,
    amplification,
    integrate,
    max_stable_step,
    min_stable_theta,
    observed_order,
    spectrum,
)
from timesteppers.errors import AccuracyWarning, SolverError, UnitWarning

if TYPE_CHECKING:
    from mol._analysis.convergence import convergence, work_precision
    from mol._analysis.growth import growth
    from mol._analysis.sweep import sweep
    from mol._analysis.von_neumann import von_neumann
    from mol._exact.exact import exact
    from mol._exact.parity import parity
    from mol._exact.strip import exact_strip
    from mol._exact.tree import tree
    from mol._pricing.calibrate import calibrate
    from mol._pricing.implied import implied_vol

__version__ = "0.2.0"

__all__ = [
    "AMG",
    "BDF2",
    "LU",
    "TRBDF2",
    "AccuracyWarning",
    "Adaptive",
    "Basket",
    "Between",
    "BlackScholes",
    "Call",
    "Cash",
    "Condition",
    "Constraint",
    "Contract",
    "Costs",
    "CraigSneyd",
    "CrankNicolson",
    "Curve",
    "Density",
    "Diffusion",
    "Digital",
    "Dividend",
    "Douglas",
    "ExplicitEuler",
    "Grid",
    "Heston",
    "HestonCIR",
    "HestonChain",
    "HundsdorferVerwer",
    "IkonenToivanen",
    "ImplicitEuler",
    "Iteration",
    "Jumps",
    "KnockIn",
    "KnockOut",
    "KouJumps",
    "LinearSolver",
    "Linearized",
    "MertonJumps",
    "ModifiedCraigSneyd",
    "Newton",
    "On",
    "Option",
    "Payoff",
    "Penalty",
    "Picard",
    "Problem",
    "Projection",
    "Put",
    "Quote",
    "Rannacher",
    "RegimeSwitching",
    "Richardson",
    "Scheme",
    "Solution",
    "SolverError",
    "System",
    "Theta",
    "Touch",
    "UnitWarning",
    "amplification",
    "calibrate",
    "convergence",
    "density",
    "discretize",
    "exact",
    "exact_strip",
    "fit_leverage",
    "growth",
    "implied_vol",
    "integrate",
    "leland_number",
    "limits",
    "make_grid",
    "max_stable_step",
    "min_stable_theta",
    "observed_order",
    "parity",
    "price",
    "products",
    "sensitivity",
    "sinh_nodes",
    "solve",
    "spectrum",
    "sweep",
    "tree",
    "von_neumann",
    "work_precision",
]

# What a price does not need is imported on first use, to keep `import mol` quick.
_DEFERRED = {
    "_analysis.cases": "Failure Outcome",
    "_analysis.convergence": "convergence work_precision",
    "_analysis.results": "Convergence WorkPrecision",
    "_analysis.growth": "growth Stability",
    "_analysis.sweep": "sweep Sweep",
    "_analysis.von_neumann": "von_neumann Growth",
    "_exact.parity": "parity Forwards",
    "_exact.exact": "exact",
    "_exact.strip": "exact_strip",
    "_exact.tree": "tree",
    "_pricing.calibrate": "calibrate",
    "_pricing.fit": "Fit",
    "_pricing.implied": "implied_vol",
}

_pickles.publish(__name__, globals())


def __getattr__(name: str) -> Any:
    if name in ("plot", "testing"):
        return _load(f"mol.{name}")
    for path, names in _DEFERRED.items():
        if name in names.split():
            return getattr(_load(f"mol.{path}"), name)
    raise AttributeError(f"module 'mol' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot", "testing"]
