"""Writing a report as a folder."""

import contextlib
from pathlib import Path

from ..experiments import manifest
from ..experiments.report import Report, Table, to_csv
from ..model import InputError
from ..model.chart import Chart
from ..model.text import write_whole
from . import page, tables

_PANELS_FOR_WORKERS = 40


def write(report: Report, folder: str | Path, *, jobs: int | None = None) -> Path:
    """Write index.html, the charts, the tables and the manifest; return the page's path.

    Charts come as PNG, PDF and CSV, and tables as CSV, Markdown and LaTeX. Nothing is written until
    all is ready, each file appears whole, and the manifest comes last. Files of an earlier report
    in the folder are removed unless they have been changed; other files are left alone.
    """
    folder, data = Path(folder), report.data()
    files: dict[str, str | bytes] = dict(data)
    files |= {f"{e.name}.csv": to_csv(e) for e in report.exhibits if e.timed}
    charts = [exhibit for exhibit in report.exhibits if isinstance(exhibit, Chart)]
    pictures = {}
    for chart, (png, pdf) in zip(charts, _render(charts, jobs), strict=True):
        pictures[chart.name] = files[f"{chart.name}.png"] = png
        files[f"{chart.name}.pdf"] = pdf
    for table in (exhibit for exhibit in report.exhibits if isinstance(exhibit, Table)):
        if table.shown:
            files[f"{table.name}.md"] = tables.to_markdown(table)
            files[f"{table.name}.tex"] = tables.to_latex(table)
    files["index.html"] = page.to_html(report, pictures)
    checksums = {name: manifest.checksum(content) for name, content in files.items()}
    files[manifest.NAME] = manifest.compose(report, checksums, list(data))

    outdated = _outdated(folder, set(files))
    if folder.is_dir():  # An interrupted write must not leave a manifest that seems to hold.
        (folder / manifest.NAME).unlink(missing_ok=True)
    for name, content in files.items():
        write_whole(folder / name, content)
    for path in outdated:
        path.unlink(missing_ok=True)
    return folder / "index.html"


def _render(charts: list[Chart], jobs: int | None) -> list[list[bytes]]:
    if jobs == 1 or sum(len(chart.panels) for chart in charts) < _PANELS_FOR_WORKERS:
        return [chart.render("png", "pdf") for chart in charts]
    import joblib

    render = joblib.delayed(Chart.render)
    return joblib.Parallel(jobs or -1)(render(chart, "png", "pdf") for chart in charts)


def _outdated(folder: Path, kept: set[str]) -> list[Path]:
    with contextlib.suppress(InputError):
        return [
            folder / name
            for name, checksum in manifest.read(folder)["files"].items()
            if name not in kept
            and (folder / name).is_file()
            and manifest.checksum((folder / name).read_bytes()) == checksum
        ]
    return []
