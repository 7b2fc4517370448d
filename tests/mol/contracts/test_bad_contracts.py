"""A contract that has no meaning is refused, with its cause."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import mol
from mol import Between, Call, Contract, On, Touch, products

BS, PLAIN = mol.BlackScholes(0.25, 0.04), Contract(Call(100), 1)
BIT = {"hit": range(2)}


def ruled(rule, memory=None):
    return Contract(Call(100), 1, events=[On([0.25, 0.5], rule)], memory=memory)


BAD = {
    "asks for 'spot'": lambda: ruled(lambda spot, hold: hold()),
    "asks for 'v'": lambda: Contract(lambda v: v, 1),
    "asks for 'hold'": lambda: Contract(0, 1, floor=lambda hold: hold()),
    "hold.*'other'": lambda: ruled(lambda hold: hold(other=1)),
    r"events\[0\] must be finite, but is NaN at s = ": lambda: ruled(lambda s: np.sqrt(s - 100)),
    "payoff must be finite, but is inf": lambda: Contract(
        lambda s: np.where(s > 120, np.inf, 0), 1
    ),
    "floor must be finite, but is inf": lambda: Contract(0, 1, floor=lambda s: s + np.inf),
    "pays must be finite": lambda: Contract(
        0, 1, events=[Touch(lower=90, pays=lambda s: s * np.nan)]
    ),
    "must keep the shape": lambda: ruled(lambda s, hold: hold()[:-1]),
    "must return real numbers": lambda: ruled(lambda s: None),
    "failed on arrays": lambda: ruled(lambda s, hold: max(s, hold())),
    r"hold\(hit=...\) must be in its range\(0, 2\), got 2": lambda: ruled(
        lambda hit, hold: hold(hit=hit + 1), BIT
    ),
    r"hold\(hit=...\) must be in .* got 0.5": lambda: ruled(lambda hold: hold(hit=0.5), BIT),
    r"hold\(m=...\) must be finite": lambda: ruled(
        lambda s, hold: hold(m=np.log(s - 100)), {"m": "s"}
    ),
    r"'total' to .* outside its range \[0, 150\]": lambda: ruled(
        lambda s, total, hold: hold(total=total + s), {"total": Between(0, 150)}
    ),
    r"dates must lie in \[0, maturity = 1\], got 1.5": lambda: Contract(
        0, 1, events=[On([1.5], abs)]
    ),
    "dates must lie in": lambda: On([-0.1], abs),
    "window must start before": lambda: Contract(0, 1, events=[Touch(lower=90, window=(1, 2))]),
    "named 's', which is a state": lambda: Contract(0, 1, memory={"s": range(2)}),
    "named 'tol'": lambda: Contract(0, 1, memory={"tol": range(2)}),
    "named 'count'": lambda: Contract(0, 1, memory={"count": range(2)}),
    "memory 'm' follows": lambda: Contract(0, 1, memory={"m": "v"}),
    "memory 'm' must be a range": lambda: Contract(0, 1, memory={"m": (0, 1)}),
    "memory 'm' must have at least": lambda: Contract(0, 1, memory={"m": range(0)}),
    "layers.*mol.limits": lambda: Contract(0, 1, memory={"a": range(10**30), "b": range(10)}),
    "layers of memory.*mol.limits": lambda: Contract(0, 1, memory={"a": range(700_000)}),
    "then changes 'm'": lambda: Contract(
        0, 1, events=[Touch(lower=9, then={"m": 1})], memory={"m": "s"}
    ),
    "then sets hit to 2": lambda: Contract(
        0, 1, events=[Touch(lower=9, then={"hit": 2})], memory=BIT
    ),
    "payoff must treat each point apart": lambda: Contract(lambda s: np.max(s - 100, 0), 1),
    r"\[0\] must treat each point apart": lambda: ruled(lambda s, hold: np.max([hold(), 100 - s])),
    r"'function'.*Write hold\(\)": lambda: ruled(lambda s, hold: np.maximum(hold, s)),
    r"positional.*Write hold\(\)": lambda: ruled(lambda s, hold: hold(s)),
    "at count = 1: list index": lambda: ruled(lambda count, hold: hold() + [3][count]),
    "set k to different values": lambda: Contract(
        0,
        1,
        events=[Touch(upper=110, then={"k": 1}), Touch(upper=120, then={"k": 2})],
        memory={"k": range(3)},
    ),
    "pays nothing": lambda: Touch(lower=9, pays=1, then={"hit": 1}),
    "needs lower, upper": lambda: Touch(),
    "low must be below high": lambda: Between(1, 1),
    "events must be a list": lambda: Contract(0, 1, events=On([0.5], abs)),
    "rule must be a function": lambda: On([0.5], 3),
    "payoff must be a number": lambda: Contract("call", 1),
    "kind must be one of": lambda: products.lookback("straddle", [1]),
}


@pytest.mark.parametrize("cause", BAD)
def test_the_cause_is_named(cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mol.price(BS, BAD[cause](), s=100)


def test_a_range_is_checked_on_a_users_own_grid_too():
    contract = ruled(lambda s, total, hold: hold(total=total + s), {"total": Between(0, 150)})
    with pytest.raises(ValueError, match="outside its range"):
        mol.solve(BS, contract, grid=mol.Grid(s=np.linspace(0, 300, 31)))


@pytest.mark.parametrize(
    "given", [{"hit": 2}, {"hit": 0.5}, {"level": 3}, {"mean": -1}, {"hat": 0}]
)
def test_todays_memory_is_checked(given):
    contract = Contract(0, 1, memory=BIT | {"level": Between(0, 1), "mean": "s"})
    with pytest.raises(ValueError, match=next(iter(given))):
        mol.price(BS, contract, s=100, **given)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mol.exact(BS, PLAIN, s=100),
        lambda: mol.implied_vol(10, PLAIN, s=100, r=0),
        lambda: mol.tree(mol.Heston(3, 0.04, 0.1, 0, 0), PLAIN, dt=0.1, dw=0.1, regimes=(1, 9)),
        lambda: mol.density(BS, PLAIN, s=100),
        lambda: mol.calibrate(BS, [PLAIN], parameters=["vol"], vols=[0.2], s=100),
    ],
)
def test_what_needs_a_formula_refuses_a_contract(call):
    with pytest.raises((ValueError, TypeError), match="Contract"):
        call()


def test_costs_refuse_a_touch_that_goes_on():
    contract = Contract(0, 1, events=[Touch(lower=90, then={"hit": 1})], memory=BIT)
    with pytest.raises(ValueError, match="costs"):
        mol.price(BS, contract, costs=mol.Costs(0.02, 0.01), s=100)


KINDS = re.compile(
    "Knock(In|Out)|Call|Put|Digital|american|european|american_at|(continuous_)?barrier|rebate(_at)?|"
    "watch(ed)?|window|(early_)?exercise|exercis(able|e_from|e_dates)"
)


def asked(source):
    """The attributes, classes and words with which code could tell options apart."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "type"):
            yield from (name.id for name in ast.walk(node.args[-1]) if isinstance(name, ast.Name))
        yield getattr(node, "attr", None) or str(getattr(node, "value", ""))


@pytest.mark.parametrize(
    "line", ["option.barrier", "isinstance(x, KnockIn | Put)", "x == 'american'"]
)
def test_a_question_about_the_kind_of_an_option_is_noticed(line):
    assert any(map(KINDS.fullmatch, asked(line)))


def test_only_contracts_and_formulas_ask_for_the_kind_of_an_option():
    root = Path(mol.__file__).parent
    for path in root.rglob("*.py"):
        if not path.relative_to(root).parts[0].startswith(("_contracts", "_exact", "plot", "__")):
            assert list(filter(KINDS.fullmatch, asked(path.read_text("utf-8")))) == [], path
