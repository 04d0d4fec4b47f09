"""From scenarios, and values for some of their keys, to the designs that are compared."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..._utils import validation
from ..._utils.exceptions import located
from ...model import InputError, Scenario, load, to_dict
from ...model.io.scenario_files import read_toml
from ...model.result import jsonable
from ...model.scenario import check_scenario
from ...reports import wording
from ..studies.overrides import ROOTS, SHORTHANDS, Builder

Source = Scenario | str | Path
Sources = Source | Iterable[Source] | Mapping[str, Source]
_MOST_DESIGNS = 60


def designs(sources: Mapping[str, Source], vary: Mapping[str, Any] | None) -> dict[str, Scenario]:
    """Each design by its label. The first, against which the others are held, is today's.

    Today's is the first source as it stands. With `vary`, every source is taken with every
    combination of values, and equal designs are not repeated.
    """
    values = levels(vary)
    if (count := len(sources) * math.prod(map(len, values.values()))) > _MOST_DESIGNS:
        raise InputError(
            f"that makes {count:,} designs, and at most {_MOST_DESIGNS} can be set side by side; "
            "give fewer values, or search for a capacity with lossq size"
        )
    found = {label: _loaded(source) for label, source in sources.items()}
    if values:
        bases, (first, today) = found, next(iter(found.items()))
        if len(sources) == 1:
            pools = [_setting(key, None, today) for key in values if _is_capacity(key, today)]
            first = ", ".join(dict.fromkeys(pools))
        found = {f"today ({first})" if first else "today": today}
        for label, source in sources.items():
            prefix = [label] * (len(sources) > 1)
            for words, scenario in _variants(source, bases[label], values, prefix):
                if scenario not in found.values():
                    found[_unused(words, found)] = scenario
    if len(found) < 2:
        raise InputError(
            "there is only one design; give another scenario, or other values for a key, such as "
            f"pools.{next(iter(next(iter(found.values())).pools))}.servers (--set)"
        )
    return found


def _variants(
    source: Source, base: Scenario, values: Mapping[str, list[Any]], prefix: list[str]
) -> Iterator[tuple[str, Scenario]]:
    """The source with every combination of values, labelled by its capacity and its changes."""
    tables, folder = to_dict(base), Path()
    if not isinstance(source, Scenario):  # As the file spells it, so that an `sd` stays fixed.
        tables, folder = {"name": base.name} | read_toml(source), Path(source).parent
    builder = Builder(folder)

    def changes_nothing(key: str, value: Any) -> bool:
        with contextlib.suppress(InputError):  # The value may need the other changes.
            return builder.build(tables, {key: value}) == base
        return False

    for combination in itertools.product(*values.values()):
        changes = dict(zip(values, combination, strict=True))
        with located(", ".join([*prefix, *(f"{k}={_shown(v)}" for k, v in changes.items())])):
            scenario = builder.build(tables, changes)
        words = [
            _setting(key, value, scenario)
            for key, value in changes.items()
            if _is_capacity(key, scenario) or not changes_nothing(key, value)
        ]
        yield ", ".join([*prefix, *words]), scenario.replace(notes=(*base.notes, *scenario.notes))


def levels(vary: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    """The values for each key, as plain lists."""
    found = {}
    for key, given in validation.table("vary", {} if vary is None else vary).items():
        if key not in SHORTHANDS and key.partition(".")[0] not in ROOTS:
            known = ["pools.NAME.KEY", "classes.NAME.KEY", *ROOTS[2:], *SHORTHANDS]
            validation.choice("key", key, known)
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values = validation.sequence(key, given) if several else [given]
        tables = [value.to_dict() if hasattr(value, "to_dict") else value for value in values]
        found[key] = jsonable(tables, infinity="inf")
    return found


def named(sources: Sources) -> dict[str, Source]:
    """The sources by label: as given, or else the name of the file or of the scenario."""
    if isinstance(sources, Mapping):
        if not (given := validation.table("scenarios", sources)):
            raise InputError("scenarios must not be empty")
        return given
    found: dict[str, Source] = {}
    listed = [sources] if isinstance(sources, Scenario | str | Path) else sources
    listed = validation.sequence("scenarios", listed)
    names = [Path(s).stem if isinstance(s, str | Path) else check_scenario(s).name for s in listed]
    for name, source in zip(names, listed, strict=True):
        if names.count(name) > 1 and not isinstance(source, Scenario):
            name = str(source)
        found[_unused(name, found)] = source
    return found


def _loaded(source: Source) -> Scenario:
    return load(source) if isinstance(source, str | Path) else check_scenario(source)


def _unused(label: str, taken: Mapping[str, Any]) -> str:
    numbered = (f"{label} ({number})" for number in itertools.count(2))
    return next(name for name in itertools.chain([label], numbered) if name not in taken)


def _is_capacity(key: str, scenario: Scenario) -> bool:
    return key == "servers" or key in [f"pools.{name}.servers" for name in ("*", *scenario.pools)]


def _setting(key: str, value: Any, scenario: Scenario) -> str:
    """One key's value in words: "26 beds", or "emergencies.arrivals = 3.5"."""
    if _is_capacity(key, scenario):
        pools = [name for name in scenario.pools if key == f"pools.{name}.servers"]
        counts = ((pool, scenario.pools[pool].servers) for pool in pools or scenario.pools)
        return ", ".join(itertools.starmap(wording.servers, counts))
    path = key.partition(".")[2] if key.startswith(("pools.", "classes.")) else key
    name, _, last = path.rpartition(".")
    if last == "keep_free" and name in scenario.classes and isinstance(value, int):
        return f"{wording.customers(name)} leave {value} free"
    return f"{path} = {_shown(value)}"


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=repr)


def as_toml(value: Any) -> str:
    """A value as `--set` reads it."""
    if isinstance(value, Mapping):
        pairs = (f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value, default=repr)
