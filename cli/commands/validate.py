"""`lossq validate`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from .. import options as o
from .. import output


def validate(
    file: o.File,
    model: Annotated[
        str | None,
        Option(metavar="FILE.py:NAME", help="Run this function, which simulates one replication."),
    ] = None,
    logs: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="Event logs, as from Ciw or simmer, or a folder; may be repeated."
        ),
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="X", help="The largest acceptable error in blocking.")
    ] = None,
    check: Annotated[
        bool,
        Option(
            "--check", help="Exit with 1 if it differs, or is not shown to be within --tolerance."
        ),
    ] = False,
    no_exact: Annotated[bool, Option("--no-exact", help="Judge by simulation alone.")] = False,
    only: Annotated[
        int | None, Option(metavar="N", help="Run just this replication, to debug it.")
    ] = None,
    replications: o.Replications = None,
    precision: o.Precision = None,
    seed: o.Seed = 0,
    engine: o.Engines = o.Engine.COMPILED,
    jobs: o.Jobs = None,
    band: o.Bands = o.Band.SIMULTANEOUS,
    confidence: o.Confidence = 0.95,
    warm_up: Annotated[
        str | None, Option(metavar="TIME", help="The time in the logs that is the scenario's 0.")
    ] = None,
    backend: o.Backends = o.Backend.LOCAL,
    scheduler: o.Scheduler = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of the --logs.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Their code page.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="Their decimal mark.")] = None,
    form: o.Formats = o.Format.SUMMARY,
    out: o.Out = Path("out/validate"),
    force: o.Force = False,
) -> None:
    """Test your own simulator against a scenario, and say why it differs."""
    from ... import sim
    from ..._utils import origins, user_code
    from ...experiments.validation import run
    from ...model import InputError, load
    from ...model.result import to_csv
    from ...sim.external.log_files import log_sources

    if (model is None) == (not logs):
        raise InputError("give either --model FILE.py:NAME or --logs FILE")
    scenario = load(file)
    if only is not None:
        if model is None:
            raise InputError("--only runs one replication of a model; add --model FILE.py:NAME")
        with user_code.contained():
            function = run.load_model(model)
            sim.replicate(function, scenario, seed=seed, warm_up=o.moment(warm_up), only=only)
        output.say(f"Replication {only} ran, and what it returned can be used.")
        return
    for path in log_sources(logs)[0] if model is None else [run.model_parts(model)[0]]:
        origins.note(path)  # They are read later, but must be known before the folder is claimed.
    destination = output.claim("validate", out, force)
    with o.running_on(backend, scheduler, jobs):
        found = run.validate(
            scenario,
            model,
            logs=logs or None,
            tolerance=tolerance,
            replications=replications,
            precision=precision,
            seed=seed,
            confidence=confidence,
            band=str(band),
            warm_up=o.moment(warm_up),
            exact=not no_exact,
            engine=str(engine),
            jobs=jobs,
            progress=True,
            sheet=sheet,
            encoding=encoding,
            decimal=decimal,
        )
    page = found.report(str(file))
    output.publish(page, destination, jobs)
    if form == o.Format.SUMMARY:
        output.say(f"{scenario.name}\n{found}\n")
        output.records(
            [{"check": c.aspect, "of": c.name, "outcome": c.outcome} for c in found.checks]
        )
        output.notes(found.notes)
    else:
        output.warn(page.verdict)
        output.emit(
            to_csv([found.result, found.reference]) if form == o.Format.CSV else found.to_json()
        )
    if check and not found.passed:
        raise Exit(1)
