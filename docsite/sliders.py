"""Sliders for the static site. Every position is computed here, and assets/sliders.js only draws it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import truncop as to
from truncop.aggregation.annual_loss import quantiles
from truncop.inference.models import MODELS
from truncop.paper.study import limit_model
from truncop.plots.style import INK, MODEL_COLOURS, short_number
from truncop.widgets.explorers import TRUE_MODEL, simulated_history

Scale = Literal["amount", "percent", "log amount", "log percent"]
DASHES = {"unbiased": [], "shifted": [7, 4], "naive": [7, 3, 2, 3]}


@dataclass(frozen=True)
class Slider:
    label: str
    readings: list[str]  # one for each position
    start: int


@dataclass(frozen=True)
class Line:
    label: str
    colour: str
    dashes: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    x_scale: Scale
    y_scale: Scale
    lines: list[Line]


@dataclass(frozen=True)
class Curve:
    """The points of one line, and which of them is marked."""

    x: list[float]
    y: list[float]
    marked: int

    @classmethod
    def through(cls, x: ArrayLike, y: ArrayLike, marked: int) -> Curve:
        """A curve with the four digits that a picture can show."""
        x, y = ([float(f"{value:.4g}") for value in np.ravel(values)] for values in (x, y))
        return cls(x, y, marked)


@dataclass(frozen=True)
class Frame:
    """What one position of the sliders shows: a curve for each line of each chart, and a table's rows."""

    curves: list[list[Curve]]
    rows: list[list[str]]


@dataclass(frozen=True)
class Explorer:
    sliders: list[Slider]
    charts: list[Chart]
    header: list[str]
    frames: list[Frame]  # one for each position, with the last slider moving fastest

    def script(self, name: str) -> str:
        """A script, since a page that is opened as a file may not fetch data."""
        return f"showSliders({json.dumps(name)}, {json.dumps(asdict(self), separators=(',', ':'))});\n"


def model_lines(models: Sequence[str]) -> list[Line]:
    return [Line(model, MODEL_COLOURS[model], DASHES[model]) for model in models]


def amount(value: float) -> str:
    return short_number(float(f"{value:.3g}"))


# The chances of a worse year at which a tail is drawn, and the place of the capital's among them.
CHANCES = np.array([0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001])
CAPITAL = CHANCES.tolist().index(0.001)


def bias_explorer() -> Explorer:
    """The large-sample bias of the two shortcuts."""
    sigmas, thetas = [0.5, 1, 1.5, 2, 3], [1, 3, 10, 30, 100, 1e3, 1e4, 1e6]
    psis = [0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    grid = np.meshgrid(sigmas, thetas, psis, 1 - CHANCES, indexing="ij")
    sigma, theta, psi, level = (values.ravel() for values in grid)
    tails = {m: quantiles(*limit_model(m, sigma, theta, psi), level).reshape(grid[0].shape) for m in MODELS}
    deltas = {m: tails[m][..., CAPITAL] / tails["unbiased"][..., CAPITAL] - 1 for m in MODELS}

    def frame(i: int, j: int, k: int) -> Frame:
        biases = [Curve.through(psis, deltas[model][i, j], k) for model in MODELS]
        years = [Curve.through(tails[model][i, j, k], CHANCES, CAPITAL) for model in MODELS]
        rows = [[m, amount(tails[m][i, j, k, CAPITAL]), f"{deltas[m][i, j, k]:+z.1%}"] for m in MODELS]
        return Frame([biases, years], rows)

    return Explorer(
        [
            Slider("Spread σ", [f"{sigma:g}" for sigma in sigmas], start=1),
            Slider("Reported a year θ", [short_number(theta) for theta in thetas], start=2),
            Slider("Missing fraction Ψ", [f"{psi:.0%}" for psi in psis], start=5),
        ],
        [
            Chart("Bias δ of the capital", "Missing fraction Ψ", "percent", "percent", model_lines(MODELS)),
            Chart("Chance of a worse year", "Annual loss", "amount", "log percent", model_lines(MODELS)),
        ],
        ["Model", "Capital at 99.9%", "Bias δ"],
        [frame(*position) for position in np.ndindex(grid[0].shape[:3])],
    )


def uncertainty_explorer() -> Explorer:
    """Plug-in and predictive capital from a simulated history, as the history grows."""
    seeds, psis, lengths = [1, 2, 3, 4], [0.1, 0.3, 0.5], [2, 4, 7, 10, 15, 25, 50]
    true = float(TRUE_MODEL.quantile(0.999))

    def frames(seed: int, psi: float) -> Iterator[Frame]:
        histories = [simulated_history(seed, years, psi) for years in lengths]
        with to.collect():  # short histories are the point here
            fits = [to.fit(losses) for losses in histories]
            capitals = {
                "predictive": [float(fit.predictive(tolerance=1e-3).quantile(0.999)) for fit in fits],
                "plug-in": [float(fit.annual_loss().quantile(0.999)) for fit in fits],
                "true": [true] * len(fits),
            }
        for k, losses in enumerate(histories):
            rows = [[name, amount(each[k]), f"{each[k] / true:.2f}"] for name, each in capitals.items()]
            curves = [Curve.through(lengths, each, k) for each in capitals.values()]
            yield Frame([curves], [*rows, ["losses seen", str(losses.count), ""]])

    blue = MODEL_COLOURS["unbiased"]
    lines = [Line("predictive", blue), Line("plug-in", blue, [2, 3]), Line("true", INK, [7, 4])]
    return Explorer(
        [
            Slider("Simulated history", [f"no. {seed}" for seed in seeds], start=1),
            Slider("Missing fraction Ψ", [f"{psi:.0%}" for psi in psis], start=0),
            Slider("Years of data", [str(years) for years in lengths], start=1),
        ],
        [Chart("Capital at 99.9%", "Years of data", "amount", "log amount", lines)],
        ["", "Capital at 99.9%", "Times the truth"],
        [frame for seed, psi in product(seeds, psis) for frame in frames(seed, psi)],
    )


EXPLORERS: dict[str, Callable[[], Explorer]] = {"bias": bias_explorer, "uncertainty": uncertainty_explorer}
