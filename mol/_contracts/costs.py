"""The terms on which a hedger trades."""

import math
from dataclasses import dataclass

from mol._models.units import TIME, suspect_field
from operators import checks


@dataclass(frozen=True)
class Costs:
    """Proportional costs of a hedge that is rebalanced at fixed intervals.

    Parameters
    ----------
    interval : float
        The time between trades, in years.
    spot, variance, bond : float, optional
        The one-way cost of each instrument, as a share of the money traded. `variance` needs a
        state `v`, and `bond` a HestonCIR.
    side : {"holder", "writer"}, optional
        The holder's gives the bid, and the writer's the ask.
    limit : bool, optional
        Whether the costs are scaled down wherever the Leland number exceeds 1, since the equation
        is ill posed there. False asks for the raw equation.
    cross_terms : bool, optional
        Whether to add the terms in u_sr and u_vr, under HestonCIR.
    bond_maturity : float, optional
        When the hedging bond matures, in years from today: by default with the option, and never
        before it.

    Examples
    --------
    >>> ask = Costs(interval=1 / 52, spot=0.002, side="writer")  # for price(..., costs=ask)
    >>> print(f"{ask.intensity('spot'):.4f}")
    0.0115
    """

    interval: float
    spot: float = 0.0
    variance: float = 0.0
    bond: float = 0.0
    side: str = "holder"
    limit: bool = True
    cross_terms: bool = False
    bond_maturity: float | None = None

    def __post_init__(self) -> None:
        checks.store(self, interval=checks.positive("interval", self.interval))
        suspect_field("interval", self.interval, TIME)
        for name in ("spot", "variance", "bond"):
            checks.store(self, **{name: checks.real(name, getattr(self, name), 0, 1)})
        checks.choice("side", self.side, ("holder", "writer"))
        for name in ("limit", "cross_terms"):
            checks.instance(name, getattr(self, name), bool, "True or False")
        if self.bond_maturity is not None:
            checks.store(self, bond_maturity=checks.positive("bond_maturity", self.bond_maturity))
            suspect_field("bond_maturity", self.bond_maturity, TIME)

    def __bool__(self) -> bool:
        """Whether anything is charged."""
        return bool(self.spot or self.variance or self.bond)

    @property
    def sign(self) -> float:
        """The sign of the cost term in the pricing equation."""
        return -1.0 if self.side == "holder" else 1.0

    def intensity(self, instrument: str) -> float:
        """c = k √(2 / (π · interval)), for the one-way cost k of an instrument.

        Parameters
        ----------
        instrument : {"spot", "variance", "bond"}

        Returns
        -------
        float
            Per √year.
        """
        return getattr(self, instrument) * math.sqrt(2 / (math.pi * self.interval))


def read_costs(costs: Costs | None) -> Costs | None:
    """`costs`, or None if nothing is charged."""
    if costs is not None:
        checks.instance("costs", costs, Costs, "a Costs, such as Costs(1 / 52, spot=0.002)")
    return costs or None
