"""Runs a calibration: it reads a case and its plants' history, and writes a fitted portfolio.yaml and a report."""

import json
import math
import shutil
from dataclasses import asdict
from pathlib import Path

from forebay.errors import InputError
from forebay.estimation.calibration import Calibration, PlantHistory, calibrate
from forebay.estimation.prediction import Checked, check_calibration
from forebay.formats.case import load_case
from forebay.formats.cases.portfolio import read_portfolio
from forebay.formats.cases.portfolio_editing import edited_portfolio
from forebay.formats.plant_history import read_plant_history
from forebay.portfolio import Portfolio
from forebay.portfolio.file_options import FileOptions
from forebay.steps import iso
from forebay_replay.folder import prepare, staged
from forebay_study.calibration_report import distrusted_span, report


def calibrate_case(folder: Path, history: Path, out: Path, options: FileOptions | None = None) -> Calibration:
    """Calibrate a case to `history`, a result folder or a file like its plants.csv. Any truth.yaml is ignored."""
    return calibrate_and_check(folder, history, None, out, options)[0]


def calibrate_and_check(
    folder: Path, history: Path, later: Path | None, out: Path, options: FileOptions | None = None
) -> tuple[Calibration, Checked | None]:
    """Calibrate a case as `calibrate_case` does, and test the fit on the `later` history, if there is one."""
    case = load_case(folder)
    if not case.portfolio.plants:
        raise InputError(f"{folder}: the portfolio has no hydro plant to calibrate")
    for kept, name in ((folder, "portfolio.yaml"), (history, "report.html"), (later, "report.html")):
        if kept and out.resolve() == kept.resolve():
            raise InputError(f"--out {out} would replace its {name}; give another folder")
    source = next(path for path in sorted(folder.iterdir()) if path.name.lower() in ("portfolio.yaml", "portfolio.yml"))
    readings = _read(history, case.portfolio, options)
    unseen = _read(later, case.portfolio, options) if later else None
    prepare(out)
    found = calibrate(case.portfolio, case.series, readings)
    checked = None if unseen is None else check_calibration(case.portfolio, found, case.series, unseen)
    texts = {
        "portfolio.yaml": edited_portfolio(source, case.portfolio, found.portfolio),
        "calibration.json": _as_json(found, checked),
        "report.html": report(case.portfolio, found, checked),
    }
    with staged(out) as staging:
        for name in read_portfolio(source).named_files:  # so that the new portfolio.yaml opens where it stands
            table = staging / (folder / name).resolve().relative_to(folder.resolve())
            table.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder / name, table)
        for name, text in texts.items():
            (staging / name).write_text(text, encoding="utf-8", newline="")
    return found, checked


def _read(history: Path, portfolio: Portfolio, options: FileOptions | None) -> PlantHistory:
    return read_plant_history(history / "plants.csv" if history.is_dir() else history, portfolio, options)


def _as_json(found: Calibration, checked: Checked | None) -> str:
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
    content = {
        "format_version": 1,
        "fits": fits,
        "curves": [asdict(curve) for curve in found.curves],
        "flow_meters": {name: {"scale": m.value, "standard_error": m.error} for name, m in found.meters.items()},
        "distrusted": distrusted,
    }
    if checked:
        content["check"] = {name: asdict(check) for name, check in checked.plants.items()}
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"
