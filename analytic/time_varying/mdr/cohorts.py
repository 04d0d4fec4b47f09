"""Those who came by appointment and are still there.

If a mean number Aᵢ were admitted at each appointment tᵢ, they add exactly Σ Aᵢ·Gᶜ(t − tᵢ) to the
mean number in service. `class_mix` follows them as a few *cohorts*, each of one appointment or of
several in a row.
"""

import numpy as np

from ...._utils.jit import record_dtype
from ...._utils.typing import Array
from ....model import ByArrival, Distribution, Scenario, Scheduled, VaryingExponential
from ..stepping.time_grid import hazard_rate, stay_from

_MOST_COHORTS = 24
_NEGLIGIBLE = 1e-11
_APPOINTMENT = record_dtype("cohort band", "time booked admitted inverse_trials survival")


def cohort_count(scenario: Scenario, name: str) -> int:
    """How many cohorts a class needs: none without appointments, and one if age does not matter."""
    customers = scenario.classes[name]
    if not isinstance(customers.arrivals, Scheduled):
        return 0
    if len(customers.stays) < 2 and all(stay.memoryless for stay in customers.stays):
        return 1
    times = customers.arrivals.appointments(scenario.end)[0]
    reach = max(float(stay.isf(0.05)) for stay in customers.stays)
    together = np.searchsorted(times, times + reach) - np.arange(len(times))
    return min(int(together.max(initial=0)) + 1, _MOST_COHORTS)


class Cohorts:
    """The appointments whose customers may still be in a class's service, or in its orbit.

    There are `count` cohorts, for at most `capacity` appointments in all.
    """

    def __init__(
        self,
        holding: Distribution | VaryingExponential | ByArrival,
        count: int,
        capacity: int,
        horizon: float,
    ) -> None:
        self.holding, self.count, self.horizon = holding, count, horizon
        self._all, self._oldest = np.zeros(capacity, _APPOINTMENT), 0
        self.appointments = self._all[:0]
        self._by_age: list[int] = []  # The cohorts in use, from the oldest.
        self._first_hazards: dict[Distribution, float] = {}

    def make_room(self) -> tuple[int, int]:
        """A cohort for the next appointment, and the one which takes over those now in it.

        If all are in use, the two neighbours in age that could hold the fewest are joined. That
        choice does not depend on the time step, so runs with different steps can be compared.
        """
        if len(self._by_age) < self.count:
            self._by_age.append(len(self._by_age))
            return self._by_age[-1], self._by_age[-1]
        if self.count == 1:
            return 0, 0
        known = self.appointments
        sizes = np.bincount(known["cohort"], known["booked"] * known["survival"], self.count)
        sizes = sizes[self._by_age]
        older = int(np.argmin(np.round(sizes[1:] + sizes[:-1], 6)))
        self._by_age.append(freed := self._by_age.pop(older + 1))
        known["cohort"][known["cohort"] == freed] = self._by_age[older]
        return freed, self._by_age[older]

    def add(
        self, time: float, booked: int, admitted: float, inverse_trials: float, cohort: int
    ) -> None:
        """Record an appointment, and forget those whose customers have all gone."""
        band = int(self.holding.index(time)) if isinstance(self.holding, ByArrival) else 0
        newest = self._oldest + len(self.appointments)
        self._all[newest] = cohort, band, time, booked, admitted, inverse_trials, 1.0
        while self._all["survival"][self._oldest] < _NEGLIGIBLE:
            self._oldest += 1
        self.appointments = self._all[self._oldest : newest + 1]

    def shapes(self) -> tuple[Array, Array]:
        """For each cohort, the `most` and the `inverse_trials` of a component in `class_mix`."""
        known = self.appointments
        means, cohort = known["admitted"] * known["survival"], known["cohort"]
        squares = np.bincount(cohort, means**2 * known["inverse_trials"], self.count)
        inverse_trials = squares / (np.bincount(cohort, means, self.count) ** 2 + 1e-200)
        return np.bincount(cohort, known["booked"], self.count), inverse_trials

    def first_hazard(self, time: float) -> float:
        """The rate at which those who have just been admitted leave."""
        if isinstance(self.holding, VaryingExponential):
            return float(self.holding.rate.pieces(self.horizon)(time))
        stay = stay_from(self.holding, time)
        if stay not in self._first_hazards:
            self._first_hazards[stay] = hazard_rate(stay, 0.0)
        return self._first_hazards[stay]

    def present(self, times: Array) -> Array:
        """The mean number there at each time, by cohort. Later calls must have later `times`."""
        known, holding = self.appointments, self.holding
        # Whoever is due to leave at the very time, but for rounding, has left.
        ages = np.subtract.outer(times + 1e-11 * self.horizon, known["time"])
        if isinstance(holding, VaryingExponential):
            area = holding.rate.pieces(self.horizon).integral
            survival = np.exp(-np.maximum(np.subtract.outer(area(times), area(known["time"])), 0))
        elif isinstance(holding, ByArrival):
            survival = np.empty_like(ages)
            for band in np.unique(known["band"]):
                own = known["band"] == band
                survival[:, own] = holding.values[band].sf(ages[:, own])
        else:
            survival = holding.sf(ages)
        known["survival"] = survival[-1]
        admitted = (
            np.equal.outer(known["cohort"], np.arange(self.count)) * known["admitted"][:, None]
        )
        return np.einsum("ta,ac->tc", survival, admitted)
