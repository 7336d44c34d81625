"""Runs a calibration: it reads a case and its plants' history, and writes a fitted portfolio.yaml and a report."""

import json
import math
from dataclasses import asdict
from pathlib import Path

from forebay.errors import InputError
from forebay.estimation.calibration import Calibration, calibrate
from forebay.formats.case import load_case
from forebay.formats.cases.portfolio_editing import edited_portfolio
from forebay.formats.plant_history import read_plant_history
from forebay.portfolio.file_options import FileOptions
from forebay.steps import iso
from forebay_replay.folder import prepare
from forebay_study.calibration_report import distrusted_span, report
from forebay_study.pages import write


def calibrate_case(folder: Path, history: Path, out: Path, options: FileOptions | None = None) -> Calibration:
    """Calibrate a case to `history`, a result folder or a file like its plants.csv. Any truth.yaml is ignored."""
    case = load_case(folder)
    if not case.portfolio.plants:
        raise InputError(f"{folder}: the portfolio has no hydro plant to calibrate")
    for kept, name in ((folder, "portfolio.yaml"), (history, "report.html")):
        if out.resolve() == kept.resolve():
            raise InputError(f"--out {out} would replace its {name}; give another folder")
    source = next(path for path in sorted(folder.iterdir()) if path.name.lower() in ("portfolio.yaml", "portfolio.yml"))
    file = history / "plants.csv" if history.is_dir() else history
    readings = read_plant_history(file, case.portfolio, options)
    prepare(out)
    found = calibrate(case.portfolio, case.series, readings)
    files = {
        "portfolio.yaml": edited_portfolio(source, case.portfolio, found.portfolio),
        "calibration.json": _as_json(found),
        "report.html": report(case.portfolio, found),
    }
    write(out, files)
    return found


def _as_json(found: Calibration) -> str:
    fits = [
        asdict(finding)
        | {
            "fitted": None if finding.undetermined else finding.fitted.value,
            "standard_error": finding.fitted.error if math.isfinite(finding.fitted.error) else None,
        }
        for finding in found.findings
    ]
    distrusted = [
        {"plant": each.plant, "reading": each.sensor, "symptom": each.symptom}
        | dict(zip(("start", "end"), map(iso, distrusted_span(found, each)), strict=True))
        for each in found.distrusted
    ]
    content = {"format_version": 1, "fits": fits, "distrusted": distrusted}
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"
