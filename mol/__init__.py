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
