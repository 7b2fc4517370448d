"""Published and recomputed values. Each entry of the data files names its source."""

import json
from pathlib import Path
from typing import Any

import mol

_DATA = Path(__file__).parent / "data"
REFERENCE: dict[str, Any] = {
    entry["id"]: entry
    for name in ("benchmarks", "sources")
    for entry in json.loads((_DATA / f"{name}.json").read_text(encoding="utf-8"))
}
EXTENSIONS: dict[str, Any] = json.loads((_DATA / "extensions.json").read_text(encoding="utf-8"))
CASES = [f"case_{number}" for number in range(1, 6)]


def heston_case(name: str) -> tuple[mol.Heston, mol.Option, dict[str, Any], float]:
    """The model, the call, the state and the exact price of one of Calabressi's cases."""
    case = REFERENCE[name]
    option = mol.Option(mol.Call(case["contract"]["K"]), case["contract"]["T"])
    return mol.Heston(**case["model"]), option, {"s": case["s"], "v": case["v"]}, case["exact"]
