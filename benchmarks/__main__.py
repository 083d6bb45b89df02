"""Time truncop beside its peers, and record the results for the benchmark page."""

import argparse
import os
import sys
import time
from pathlib import Path


def main() -> None:
    # These are read when a library is first imported, so they come before the imports.
    for library in ("OMP", "OPENBLAS", "MKL", "RAYON", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

    from benchmarks import inference, layers, quantiles, results, targets, totals, waits, workloads

    sections = {
        "quantile": quantiles.quantile,
        "tradeoff": quantiles.tradeoff,
        "waits": waits.waits,
        "layer": layers.layer,
        "total": totals.total,
        "forecast": workloads.forecast,
        "predictive": inference.predictive,
        "fit": inference.fit,
        "import": workloads.imports,
        "file": workloads.file,
        "cells": workloads.cells,
        "backtest": workloads.backtest,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}; default: all"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=results.FILE,
        help="the results file, whose other sections are kept; default: the one that the page shows",
    )
    parser.add_argument("--quick", action="store_true", help="small cases, only to see that everything runs")
    options = parser.parse_args()
    if options.quick and options.out == results.FILE:
        parser.error("--quick gives no figures for the page; write them elsewhere with --out")
    if unknown := [name for name in options.sections if name not in sections]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(sections)}")
    try:
        recorded = results.load(options.out)
    except ValueError as error:
        parser.error(str(error))

    command = " ".join([parser.prog, *options.sections, *["--quick"] * options.quick])
    for name in options.sections or sections:
        print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
        began = time.perf_counter()
        recorded[name] = {"run": results.conditions(command), "rows": list(sections[name](options.quick))}
        results.save(recorded, options.out)
        print(f"{time.perf_counter() - began:.0f} s", file=sys.stderr)
    if not options.quick:
        print(targets.table(recorded).to_string())


if __name__ == "__main__":
    main()
