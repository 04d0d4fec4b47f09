"""The bench on which sources are reproduced: each scenario is solved or simulated once."""

import json
from dataclasses import dataclass, field
from typing import Any

from .. import analytic
from ..model import Result, Scenario, to_dict


@dataclass
class Lab:
    """Solves and simulates with the user's settings, and remembers the results."""

    seed: int = 0
    replications: int | None = None
    _known: dict[str, Any] = field(default_factory=dict, repr=False)

    def solve(self, scenario: Scenario, method: str, **options: Any) -> Result:
        """`analytic.solve`."""
        key = json.dumps([to_dict(scenario), method, options])
        if key not in self._known:
            self._known[key] = analytic.solve(scenario, method, **options)
        return self._known[key]

    def simulate(self, scenario: Scenario, replications: int, **options: Any) -> Result:
        """`sim.simulate`, with `replications` unless the user chose another number."""
        from .. import sim

        count = self.replications or replications
        key = json.dumps([to_dict(scenario), count, options])
        if key not in self._known:
            self._known[key] = sim.simulate(scenario, count, seed=self.seed, **options)
        return self._known[key]
