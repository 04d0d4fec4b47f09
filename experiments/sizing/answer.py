"""`size`: the fewest servers that keep blocking under a target."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ... import analytic
from ...model import InputError, Scenario, Steps, UnstableError, checks, from_dict, to_dict
from ...model.result import jsonable
from ...model.settling import external_rates, memory, visits
from ...sim.simulation import check_seed
from ..errors import Bounded
from ..running import exact_is_affordable
from . import searching
from .designs import Design, Space
from .judging import MOST_RIVALS, Judge

if TYPE_CHECKING:
    from ..report import Report

_EVENTS = 3e8
"""About the most arrivals that confirming simulates, over all designs, unless told otherwise."""


@dataclass(frozen=True)
class Candidate:
    """A design, with its measure by the search's method and by simulation."""

    label: str
    design: Design
    computed: float
    simulated: Bounded


@dataclass(frozen=True, eq=False, repr=False)
class Sizing:
    """What `size` found.

    Attributes
    ----------
    servers
        The answer, by pool: a count, or a schedule. `scenario` has these capacities.
    candidates
        The answer; the answer with one server fewer, slot by slot; and Erlang B's design.
    profiles
        For each slot, (servers, measure) near the answer, with the other slots as chosen.
    """

    scenario: Scenario
    servers: Mapping[str, int | Steps]
    target: float
    measure: str
    method: str
    labels: Sequence[str]
    candidates: Sequence[Candidate]
    profiles: Sequence[Sequence[tuple[int, float]]]
    notes: Sequence[str]
    arguments: Mapping[str, Any]

    def to_json(self) -> str:
        """The answer and the candidates."""
        servers = {k: v.to_dict() if isinstance(v, Steps) else v for k, v in self.servers.items()}
        candidates = [
            {"design": c.label, "servers": dict(zip(self.labels, c.design, strict=True))}
            | {"computed": c.computed, "simulated": c.simulated._asdict()}
            for c in self.candidates
        ]
        document = {"format": 1, "servers": servers, "target": self.target, "measure": self.measure}
        document |= {"method": self.method, "candidates": candidates, "notes": self.notes}
        return json.dumps(jsonable(document), indent=1) + "\n"

    def report(self, file: str = "SCENARIO") -> "Report":
        """The page and its data, for `reports.write`. `file` is named in the line to rerun."""
        from .report import report

        return report(self, file)

    def __repr__(self) -> str:
        return f"<Sizing of {self.scenario.name!r}: {dict(self.servers)}>"

    def _repr_html_(self) -> str:
        return self.report()._repr_html_()


def size(
    scenario: Scenario,
    target: float,
    *,
    measure: str = "peak",
    pools: Iterable[str] | None = None,
    shifts: Sequence[float | str] | None = None,
    period: float | str | None = None,
    method: str | None = None,
    steady: bool = False,
    replications: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> Sizing:
    """The fewest servers that keep blocking at or under `target` for each class that uses them.

    The search uses an analytic method. Simulation, with the same random numbers for every design,
    then checks the answer, and overrules it where it shows it to be wrong. With several pools or
    shifts, "fewest" means that none can lose a server.

    Parameters
    ----------
    measure
        "peak" blocking over the horizon, or the share of customers "lost".
    pools
        Those to size; by default all. One with a schedule is sized shift by shift.
    shifts, period
        When shifts start, and when they repeat (by default, as demand does).
    method
        By default the most accurate that is affordable; "simulation" if no other applies.

    Raises
    ------
    InputError
        Explaining why, if no number of servers reaches the target.
    """
    if checks.number("target", target) <= 0:
        raise InputError(
            "no number of servers reaches a target of 0: random arrivals can always fill them. "
            "Choose a small share, such as 0.001"
        )
    target, seed = checks.fraction("target (a share, so 0.05 for 5%)", target), check_seed(seed)
    checks.choice("measure", measure, ("peak", "lost"))
    if steady:
        scenario.require_constant()
    space = Space(scenario if steady else _finely(scenario), pools, shifts, period)
    if steady and space.schedules:
        raise InputError("shifts make capacity vary with time, so leave out --steady")
    loads, least = space.peak_loads(steady), [slot.least for slot in space.slots]
    searched = method or _best_method(space.apply(searching.margin(loads, least, 3)), steady)
    count = replications if replications is not None else _replications(space, target, steady)
    judge = Judge(space, target, measure, searched, steady, count, seed, jobs, progress)

    start = searching.balanced(judge.meets, loads, least)
    if start is None:
        raise InputError(judge.unreachable(searching.widest(loads, least)))
    proposed = searching.trimmed(judge.meets, start, least)
    answer, notes = judge.corrected(proposed), []
    if answer != proposed:
        notes.append(
            f"Simulation overruled {searched}, which gave {', '.join(map(str, proposed))}."
        )
    designs = {"answer": answer} | {
        "one fewer" + (f": {space.slots[slot].label}" if len(answer) > 1 else ""): design
        for slot, design in judge.rivals(answer).items()
    }
    designs["Erlang B on the average load"] = space.erlang(target)
    candidates = [
        Candidate(label, design, judge.computed(design).value, judge.simulated(design))
        for label, design in designs.items()
    ]
    notes += judge.remarks(answer)
    arguments = {"scenario": to_dict(scenario), "target": target, "measure": measure}
    arguments |= {"pools": space.pools if pools else None, "shifts": shifts, "period": period}
    arguments |= {"method": method, "steady": steady, "replications": count, "seed": seed}
    return Sizing(
        scenario.with_servers(space.servers(answer)), space.servers(answer), target, measure,
        searched, [slot.label for slot in space.slots], candidates, judge.profiles(answer), notes,
        arguments,
    )  # fmt: skip


def rerun(arguments: Mapping[str, Any]) -> "Report":
    """The report again, from its manifest."""
    options = dict(arguments)
    return size(from_dict(options.pop("scenario")), **options).report()


def _finely(scenario: Scenario) -> Scenario:
    """With times close enough together that no peak falls between them."""
    periods = [rate.period / 96 for rate in scenario.varying.values() if rate.period]
    wanted = max(min([scenario.end / 200, *periods]), scenario.end / 20_000)
    return scenario.replace(step=scenario.spacing / math.ceil(scenario.spacing / wanted - 1e-9))


def _best_method(scenario: Scenario, steady: bool) -> str:
    applicable = analytic.methods(scenario, steady=steady)
    if exact_is_affordable(scenario, steady, 1e8 if "mdr" in applicable else 2e9):
        try:
            analytic.solve(scenario, "exact", steady=steady)
            return "exact"
        except (InputError, UnstableError):
            pass
    return next((m for m in ("mdr", "reduced-load", "app-mean") if m in applicable), "simulation")


def _replications(space: Space, target: float, steady: bool) -> int:
    """Enough to know the target to about a tenth, if that takes only some seconds."""
    if steady:
        return 100
    scenario = space.scenario
    span = scenario.end + (2 * memory(scenario, 1e-3) if scenario.start == "periodic" else 0)
    events = external_rates(scenario).sum() * visits(scenario) * span + len(scenario.times) / 5
    effort = 1 if len(scenario.classes) == 1 and not space.schedules else 3
    affordable = _EVENTS / effort / events / (2 + min(len(space.slots), MOST_RIVALS))
    return int(float(f"{max(min(1000 / target, affordable, 1e5), 200):.1g}"))
