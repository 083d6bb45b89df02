"""The results file: for each section, its measured rows and the conditions of its run."""

import datetime
import json
import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

import truncop
from truncop.base.formats import write_atomically

Row: TypeAlias = dict[str, Any]
Results: TypeAlias = dict[str, dict[str, Any]]

FILE = Path(__file__).with_name("results.json")
PACKAGES = ("numpy", "scipy", "pandas", "prospicio", "riskvalidation", "gemact", "aggregate", "actudist")


def version(package: str) -> str | None:
    """The installed version of `package`, or None."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


def conditions(command: str) -> Row:
    """What a reader needs to repeat a run."""
    installed = [f"{name} {found}" for name in PACKAGES if (found := version(name))]
    return {
        "command": command,
        "date": datetime.date.today().isoformat(),
        "hardware": f"{_processor()}, {os.cpu_count()} cores, one BLAS thread, {platform.system()}",
        "versions": ", ".join(
            [f"Python {platform.python_version()}", f"truncop {truncop.__version__}", *installed]
        ),
    }


def load(path: Path = FILE) -> Results:
    """The results in `path`, or none if it does not exist."""
    if not path.exists():
        return {}
    try:
        found = json.loads(path.read_text("utf-8"))
        return {name: {"run": section["run"], "rows": section["rows"]} for name, section in found.items()}
    except (OSError, ValueError, AttributeError, KeyError, TypeError):
        raise ValueError(f"{path} is not a file of benchmark results. Give another with --out.") from None


def save(results: Results, path: Path) -> None:
    """Write `results`, with four digits to each figure."""
    text = json.dumps(results, allow_nan=False)
    rounded = json.loads(text, parse_float=lambda figure: float(f"{float(figure):.4g}"))
    write_atomically(path, json.dumps(rounded, indent=1, ensure_ascii=False) + "\n")
