"""``cost.csv``, and its table in words."""

from collections.abc import Mapping
from pathlib import Path

from ..io.tables import Rows, write_csv
from ..simulation.cost import Cost


def write_costs(folder: Path, costs: Mapping[str, Cost]) -> None:
    rows = [
        {
            "design": design,
            "weights": cost.weights,
            "network_flops": round(cost.network_flops),
            "solves": round(cost.solves, 2),
            "ms_a_frame": 1000 * cost.seconds,
        }
        for design, cost in costs.items()
    ]
    write_csv(folder / "cost.csv", rows)


def describe_costs(costs: Mapping[str, Cost]) -> Rows:
    return [
        {
            "Design": design,
            "Weights": f"{cost.weights:,}",
            "Network's operations": f"{cost.network_flops:,.0f}",
            "Solves": f"{cost.solves:.3g}",
            "ms a frame": f"{1000 * cost.seconds:.3g}",
        }
        for design, cost in costs.items()
    ]
