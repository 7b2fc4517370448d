"""Option-pricing PDEs by the method of lines."""

from mol._contracts import KnockIn, KnockOut, Option
from mol._costs import Costs
from mol._limits import limits
from mol._models.black_scholes import BlackScholes, RegimeSwitching
from mol._models.heston import Heston, HestonCIR
from mol._payoffs import Call, Cash, Digital, Payoff, Put
from mol._quote import Quote
from timesteppers.errors import AccuracyWarning, SolverError
from mol._models.chain import HestonChain
from mol._models.diffusion import Diffusion
from mol._exact.quote import exact
from mol._exact.implied import implied_vol
from mol._exact.strip import exact_strip
from mol._tree import tree
from mol._discretize import discretize
from mol._leland import leland_number
from mol._make_grid import make_grid
from mol._solution import Solution
from mol._solve import solve
from operators import Grid, sinh_nodes
from timesteppers import (
    AMG,
    BDF2,
    LU,
    TRBDF2,
    CraigSneyd,
    CrankNicolson,
    Douglas,
    ExplicitEuler,
    HundsdorferVerwer,
    ImplicitEuler,
    ModifiedCraigSneyd,
    Newton,
    Picard,
    Rannacher,
    Richardson,
    System,
    Theta,
    integrate,
)
from mol._price import price, sensitivity
from mol._von_neumann import von_neumann
from timesteppers import amplification, max_stable_step, min_stable_theta, observed_order, spectrum
from mol._convergence import convergence, work_precision
from mol._sweep import sweep
