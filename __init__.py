"""Time-dependent blocking in loss queues and networks, and how far each formula can be trusted.

Subpackages
-----------
model
    What a system is: pools of servers, classes of customers, rates, distributions, and results.
analytic
    Stationary formulae, approximations such as FPA and MOL, and exact solvers.
sim
    Simulation with confidence bands, by a SimPy model or a compiled engine.
experiments
    Comparing methods, sizing, fitting logs, studies, and audits of papers.
reports
    Charts, tables and pages.

Each is imported when it is first used.

Examples
--------
>>> import lossq
>>> ward = lossq.model.example("ward")
>>> print(f"{lossq.analytic.solve(ward, 'mdr').blocking().max():.2f}")
0.52
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import analytic, experiments, model, reports, sim

__version__ = "1.2.0"
__all__ = ["analytic", "experiments", "model", "reports", "sim"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
