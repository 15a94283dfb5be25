"""Line and scatter charts, written straight as SVG: a plotting library takes longer to import than a run may take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

import numpy as np

from gnss_att_common.arrays import Array

Numbers: TypeAlias = Array | Sequence[float]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
INK, MUTED, GRID = "#1c2430", "#667085", "#e4e7ec"
LETTER_WIDTH = 6.7  # of the 12 px font, for laying out a legend
LEFT, RIGHT, TOP, BOTTOM = 56, 14, 30, 36


def text(x: float, y: float, words: str, anchor: str = "start", colour: str = MUTED, bold: bool = False) -> str:
    weight = ' font-weight="600"' if bold else ""
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}"{weight}>{escape(words)}</text>'


def picture(title: str, width: int, height: int, elements: Sequence[str]) -> str:
    """An SVG that stands alone as a file, or inside a page."""
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" '
        f'role="img" aria-label="{escape(title)}" font-family="system-ui,sans-serif" font-size="12">'
        f'<rect width="{width}" height="{height}" fill="#fff"/>{text(4, 16, title, colour=INK, bold=True)}'
        f"{''.join(elements)}</svg>\n"
    )


def legend(entries: Sequence[tuple[str, str]], right: float, y: float = 16) -> str:
    """Labels with their colours, in a row that ends at `right`."""
    elements = []
    for label, colour in reversed(entries):
        right -= LETTER_WIDTH * len(label)
        elements.append(f'<circle cx="{right - 8:.0f}" cy="{y - 4}" r="4" fill="{colour}"/>' + text(right, y, label))
        right -= 24
    return "".join(elements)


def _pairs(x: Array, y: Array) -> list[str]:
    return [f"{across:.1f},{down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True)]


def _runs(known: Array) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], known.astype(int), [0]])))
    return [slice(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True)]


def stroke(x: Array, y: Array, colour: str, width: float = 1.4, dashed: bool = False) -> str:
    """A line through pixels, broken at each NaN. A lone point shows as a dot."""
    path = "".join("M" + " ".join(_pairs(x[run], y[run])) + "h0" for run in _runs(np.isfinite(x + y)))
    dashes = ' stroke-dasharray="5 5"' if dashed else ""
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-linecap="round" '
        f'stroke-linejoin="round"{dashes}/>'
    )


def dots(x: Array, y: Array, colour: str, size: float = 3.0) -> str:
    """Points at whole pixels, each drawn once."""
    known = np.isfinite(x + y)
    pixels = set(zip(x[known].round().astype(int).tolist(), y[known].round().astype(int).tolist(), strict=True))
    path = "".join(f"M{across},{down}h0" for across, down in sorted(pixels))
    return f'<path d="{path}" stroke="{colour}" stroke-width="{size}" stroke-linecap="round" opacity=".75"/>'


@dataclass
class Axis:
    """Maps values to pixels. With `log`, the limits are powers of ten."""

    low: float
    high: float
    start_px: float
    end_px: float
    log: bool = False

    def pixels(self, values: Numbers) -> Array:
        """A value beyond the limits lands on the edge."""
        scaled = np.log10(np.maximum(values, 1e-300)) if self.log else np.asarray(values, float)
        share = np.clip((scaled - self.low) / (self.high - self.low), 0, 1)
        return self.start_px + share * (self.end_px - self.start_px)

    def ticks(self, spacing_px: float, step: float | None = None) -> list[tuple[float, str]]:
        """The pixel and the label of each round value."""
        rough = (self.high - self.low) * spacing_px / abs(self.end_px - self.start_px)
        power = 10.0 ** math.floor(math.log10(rough))
        step = step or next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        step = max(step, 1.0) if self.log else step
        values = np.arange(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1) * step
        values = 10.0**values if self.log else values
        return [(pixel, f"{value + 0.0:.8g}") for pixel, value in zip(self.pixels(values), values, strict=True)]


def x_grid(axis: Axis, label: str, top: float, bottom: float) -> str:
    lines = [
        f'<path d="M{x:.0f},{top}V{bottom}" stroke="{GRID}"/>' + text(x, bottom + 15, words, "middle")
        for x, words in axis.ticks(60)
    ]
    return "".join(lines) + text((axis.start_px + axis.end_px) / 2, bottom + 31, label, "middle")


@dataclass
class _Series:
    kind: str
    x: Array
    y: Array  # a band has two rows
    label: str
    colour: str


class Chart:
    """Add series, then take `svg()`. The title carries the unit of y. A NaN breaks a line."""

    def __init__(
        self,
        title: str,
        x_label: str = "",
        *,
        size: tuple[int, int] = (540, 220),
        x_range: tuple[float, float] | None = None,
        y_range: tuple[float, float] | None = None,
        y_step: float | None = None,
        log_x: bool = False,
        log_y: bool = False,
        equal_scales: bool = False,
    ) -> None:
        self._title, self._x_label, self._size = title, x_label, size
        self._x_range, self._y_range, self._y_step = x_range, y_range, y_step
        self._log_x, self._log_y, self._equal_scales = log_x, log_y, equal_scales
        self._series: list[_Series] = []

    def line(self, x: Numbers, y: Numbers, label: str = "", colour: str = "", dashed: bool = False) -> "Chart":
        return self._with("dashed" if dashed else "line", x, y, label, colour)

    def points(self, x: Numbers, y: Numbers, label: str = "", colour: str = "", large: bool = False) -> "Chart":
        return self._with("large" if large else "points", x, y, label, colour)

    def band(self, x: Numbers, low: Numbers, high: Numbers, label: str = "", colour: str = "") -> "Chart":
        return self._with("band", x, np.array([low, high]), label, colour)

    def _with(self, kind: str, x: Numbers, y: Numbers, label: str, colour: str) -> "Chart":
        colour = colour or PALETTE[len(self._series) % len(PALETTE)]
        self._series.append(_Series(kind, np.asarray(x, float), np.asarray(y, float), label, colour))
        return self

    def svg(self) -> str:
        width, height = self._size
        across, up = self._axes()
        elements = [x_grid(across, self._x_label, TOP, height - BOTTOM)]
        for y, words in up.ticks(28, self._y_step):
            elements.append(f'<path d="M{LEFT},{y:.0f}H{width - RIGHT}" stroke="{GRID}"/>')
            elements.append(text(LEFT - 6, y + 4, words, "end"))
        elements += [_drawn(series, across.pixels(series.x), up.pixels(series.y)) for series in self._series]
        entries = [(series.label, series.colour) for series in self._series if series.label]
        crowded = LETTER_WIDTH * (1.1 * len(self._title) + sum(len(label) + 4 for label, _ in entries)) > width
        if crowded:  # the legend gets a row of its own
            elements = ['<g transform="translate(0 18)">', *elements, "</g>"]
        elements.append(legend(entries, width - RIGHT, 34 if crowded else 16))
        return picture(self._title, width, height + 18 * crowded, elements)

    def _axes(self) -> tuple[Axis, Axis]:
        width, height = self._size
        x_limits = _limits([series.x for series in self._series], self._x_range, self._log_x)
        y_limits = _limits([series.y for series in self._series], self._y_range, self._log_y)
        axes = Axis(*x_limits, LEFT, width - RIGHT, self._log_x), Axis(*y_limits, height - BOTTOM, TOP, self._log_y)
        if self._equal_scales:
            per_pixel = max((axis.high - axis.low) / abs(axis.end_px - axis.start_px) for axis in axes)
            for axis in axes:
                middle, half = (axis.low + axis.high) / 2, per_pixel * abs(axis.end_px - axis.start_px) / 2
                axis.low, axis.high = middle - half, middle + half
        return axes


def _limits(arrays: list[Array], given: tuple[float, float] | None, log: bool) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *(array.ravel() for array in arrays)]) if given is None else np.array(given)
    values = values[np.isfinite(values)]
    values = np.log10(values[values > 0]) if log else values
    if not len(values):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    if high - low < 1e-9 * max(1.0, abs(high)):
        return low - max(1.0, 1e-6 * abs(low)), high + max(1.0, 1e-6 * abs(high))
    if given is not None:
        return low, high
    if log:
        return math.floor(low), math.ceil(high)
    return low - 0.04 * (high - low), high + 0.04 * (high - low)


def _drawn(series: _Series, x: Array, y: Array) -> str:
    if series.kind == "band":
        outlines = [
            "M" + " ".join(_pairs(x[run], y[0, run]) + _pairs(x[run], y[1, run])[::-1]) + "z"
            for run in _runs(np.isfinite(x + y[0] + y[1]))
        ]
        return f'<path d="{"".join(outlines)}" fill="{series.colour}" opacity=".25"/>'
    if series.kind in ("points", "large"):
        return dots(x, y, series.colour, 10.0 if series.kind == "large" else 3.0)
    return stroke(x, y, series.colour, dashed=series.kind == "dashed")
