"""What a correct model's logs may leave out or blur, and how far that could move each statistic."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._utils.typing import Array
from ...model import (
    Curve,
    Distribution,
    Exponential,
    LimitError,
    Result,
    Scenario,
    VaryingExponential,
)
from ...sim.external.log_inputs import counted_classes
from ...sim.external.log_summary import draining_times
from ...sim.external.summary import Summary
from ...sim.external.timeline import JITTER, RESOLUTIONS, TICKS
from .checks import CONVINCING

_CELLS = 4000


@dataclass(frozen=True, eq=False)
class Omissions:
    """Bounds that hold if the model is correct. Busy servers that a function returned omit none."""

    scenario: Scenario
    summary: Summary
    reference: Result

    def occupancy(self, pool: str) -> Curve | None:
        """The reference's distribution of a pool's busy servers; None if it is too large."""
        if pool not in self.reference.names("occupancy"):
            return None
        try:
            return self.reference.curve("occupancy", pool)
        except LimitError:
            return None

    @cached_property
    def resolution(self) -> float:
        """The step to which the times were rounded, or 0."""
        if not self.summary.from_logs or not self.summary.maxima["latest"][0]:
            return 0.0
        return float(np.max(RESOLUTIONS * (self.summary.sums["off grid"] == 0)))

    @property
    def blur(self) -> float:
        """How far a time or a duration in the log may be from the true one."""
        return self.resolution + JITTER * self.scenario.end

    @property
    def latest(self) -> float:
        """The last time in any log."""
        return float(self.summary.maxima["latest"][0] / TICKS * self.scenario.end)

    @property
    def lists_unfinished(self) -> bool:
        """Whether the data are known to include those who were present when the run ended."""
        return not self.summary.from_logs or bool(self.summary.sums["unfinished rows"][0])

    @cached_property
    def truncated(self) -> bool:
        """Whether many who were present by the horizon may be left out.

        The last departure of complete logs looks like the moment at which the runs were stopped,
        with a few customers left out. So few are allowed for, but not reported.
        """
        scenario, count = self.scenario, self.summary.replications
        waited, at_the_end = self.summary.sums.get("waiting rows", (0, 0))
        if waited and not at_the_end:  # A row may be written only when service starts.
            queues = (self.reference.curve("waiting", p) for p in self.reference.names("waiting"))
            if count * sum(queue.value[-1] for queue in queues) >= 1:
                return True
        if self.lists_unfinished:
            return False
        missing = sum(self.unlogged(name) for name in scenario.classes)
        if self.latest <= scenario.end + self.blur:
            return missing >= 1
        if "last departures" in self.summary.sums:  # A queue may not have cleared by the stop.
            recent = max(draining_times(scenario).searchsorted(self.latest) - 2, 1)
            if self.summary.sums["last departures"][recent:].sum() >= min(CONVINCING, count / 4):
                return True
        return missing >= CONVINCING

    def unlogged(self, name: str) -> float:
        """At most how many of a class, in all the replications, outlast the run and have no row."""
        end = np.array([self.scenario.end])
        return float(self.unfinished(name, end)[0]) * self.summary.replications

    def lists_blocked(self, name: str) -> bool:
        """Whether the logs are known to have a row for each blocked customer of a class."""
        rows = self.summary.sums["blocked rows"][list(self.scenario.classes).index(name)]
        return bool(rows) and name not in self.scenario.overflowing

    def unfinished(self, name: str, times: Array) -> Array:
        """At most how many of a class, on average, are in service at each time and never logged."""
        if self.lists_unfinished:
            return np.zeros(len(times))
        scenario, stop = self.scenario, max(self.latest, self.scenario.end) - self.blur
        customers, left = scenario.classes[name], np.maximum(stop - times, 0)
        from_before = self._from_before(name, np.array([stop]))
        if self._starts_on_arrival(name):
            edges = np.linspace(0, scenario.end, _CELLS + 1)
            staying = np.max([s.sf(np.maximum(stop - edges[1:], 0)) for s in self._stays(name)], 0)
            total = np.cumsum(customers.rate.areas(edges, scenario.end) * staying)
            return np.interp(times, edges, np.append(0, total)) + from_before
        return self._outlasting(name, left) + from_before

    def _starts_on_arrival(self, name: str) -> bool:
        return name in self._counted and not self.scenario.can_wait(name)

    @cached_property
    def _counted(self) -> list[str]:
        return counted_classes(self.scenario)

    def _stays(self, name: str) -> tuple[Distribution, ...]:
        service = self.scenario.classes[name].service
        if not isinstance(service, VaryingExponential):
            return self.scenario.classes[name].stays
        slowest = service.rate(np.linspace(0, self.scenario.end, _CELLS + 1)).min()
        return (Exponential(1 / max(float(slowest), 1e-6 / self.scenario.end)),)

    @cached_property
    def _flows(self) -> dict[str, float]:
        """Each class's arrival rate if every rate from outside stayed at its peak."""
        scenario, end = self.scenario, self.scenario.end
        classes = scenario.classes.values()
        peaks = [
            c.rate.pieces(end).ceilings.max() * (c.batch.mean if c.batch else 1) for c in classes
        ]
        routes = [
            [max(c.next.get(k, 0), c.overflow.get(k, 0)) for c in classes] for k in scenario.classes
        ]
        flows = np.array(peaks)
        for _ in range(50):
            flows = peaks + np.array(routes) @ flows
        return dict(zip(scenario.classes, flows.tolist(), strict=True))

    def _outlasting(self, name: str, durations: Array) -> Array:
        """At most how many of those in service at one moment stay for each duration more."""
        pools = self.scenario.classes[name].needs
        most = min(self.scenario.pools[pool].max_servers for pool in pools)
        burst = 0 if self._starts_on_arrival(name) else most  # Who may all start at one moment.
        each = [
            self._flows[name] * s.excess(durations) + burst * s.sf(durations)
            for s in self._stays(name)
        ]
        return np.minimum(np.sum(each, axis=0), most)

    def _from_before(self, name: str, times: Array) -> Array:
        """At most how many of those present at time 0 are in service at each time."""
        customers = self.scenario.classes[name]
        if self.scenario.start == "periodic":
            if self.scenario.can_wait(name):
                return self._outlasting(name, times / 4)  # Some of them have yet to start.
            return self._outlasting(name, times)
        if customers.ages:
            each = [
                sum(s.sf(age + times) / max(s.sf(age), 1e-300) for age in customers.ages)
                for s in self._stays(name)
            ]
        else:
            each = [customers.initial * s.excess(times) / s.mean for s in self._stays(name)]
        return np.max(each, axis=0)

    @cached_property
    def nobody_at_start(self) -> bool:
        """Whether the logs have nobody present at time 0, although the scenario has."""
        scenario, count = self.scenario, self.summary.replications
        if not self.summary.from_logs:
            return False
        expected = sum(self.reference.busy(pool)[0] for pool in scenario.pools)
        present = sum(int(self.summary.sums[f"present/{name}"][0]) for name in scenario.classes)
        rounded_down = count * sum(self._flows.values()) * self.blur
        allowed = 2 * rounded_down + 5 * math.sqrt(rounded_down) if self.resolution else 0
        return expected > 1e-9 and present <= allowed

    @cached_property
    def start_hidden(self) -> bool:
        """Whether those present at time 0 may be in the model, and missing only from its logs.

        They would block others at moments when the logs show a free server.
        """
        if not self.nobody_at_start:
            return False
        if self.blocked_by_hidden or not self.summary.sums["blocked rows"].any():
            return True
        scenario, times, signs = self.scenario, self.scenario.times, 0.0
        owners = [n for n, c in scenario.classes.items() if c.initial or scenario.start != "given"]
        for name in filter(self._starts_on_arrival, scenario.classes):
            customers, curve = scenario.classes[name], self.reference.curve("blocking", name)
            blocking = np.nan_to_num(curve.value if curve.lower is None else curve.lower)
            if name in owners and isinstance(customers.service, Distribution):
                age, stay = min(customers.ages, default=None), customers.service
                staying = (
                    stay.excess(times) / stay.mean
                    if age is None
                    else stay.sf(age + times) / stay.sf(age)
                )
                arrivals = customers.rate.areas(times, scenario.end)
                signs += np.sum(arrivals * np.minimum(blocking[1:], blocking[:-1]) * staying[1:])
        return bool(signs * self.summary.replications < CONVINCING)

    @property
    def blocked_by_hidden(self) -> bool:
        """Whether anyone was blocked despite a free server, before the end could explain it."""
        needless = np.cumsum(self.summary.sums["first needless"])
        by_the_end = sum(
            self.unfinished(name, self.scenario.times) for name in self.scenario.classes
        )
        expected = by_the_end * self.summary.replications
        return bool((needless > expected + 5 * np.sqrt(expected)).any())

    def hidden(self, name: str, times: Array) -> Array:
        """At most how many of a class, present at time 0 and not logged, remain at each time."""
        return self._from_before(name, times) if self.start_hidden else np.zeros(len(times))

    def missing(self, name: str, times: Array) -> Array:
        """At most how many of a class, on average, are in service but not in the log."""
        return self.unfinished(name, times) + self.hidden(name, times)

    def notes(self) -> list[str]:
        """What was allowed for, and how to make the allowance needless."""
        found = []
        if self.resolution:
            found.append(
                f"Times in the logs are multiples of {self.resolution:.3g}, and every test allows "
                "for rounding to that."
            )
        if self.truncated:
            found.append(
                "Customers who were still present when a run ended seem to be left out of the "
                "logs. The tests allow for that, and see less towards the horizon. To mend it, "
                "run well beyond the horizon or list them (Ciw: include_incomplete=True; simmer: "
                "ongoing = TRUE)."
            )
        if self.start_hidden:
            found.append(
                "The logs have nobody present at time 0, although the scenario has. They may be "
                "left out, so the tests allow for that, and see less near the start. To mend it, "
                "list them with arrivals at or before 0, or keep the warm-up in the log and give "
                "its length with --warm-up."
            )
        return found
