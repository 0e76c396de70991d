"""The geometry of a run's plots, in the units of the page's SVG. The template draws them."""

from collections.abc import Sequence
from dataclasses import dataclass

from apnea_tf.reports.leaderboard.results import Point, Result

SIDE = 150


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float

    @property
    def ticks(self) -> list[str]:
        values = (self.low, (self.low + self.high) / 2, self.high)
        return [f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in values]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Plot:
    """Each series is a CSS class and its points. The class `dots` is not joined up."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[tuple[str, Sequence[Point]]]

    def path(self, style: str, points: Sequence[Point]) -> str:
        places = [
            f"{SIDE * self.x.share(x):.1f} {SIDE * (1 - self.y.share(y)):.1f}" for x, y in points
        ]
        # A stroke of no length is drawn as its round cap.
        return "M" + ("h0M" if style == "dots" else "L").join(places) + "h0"


def plots_of(result: Result) -> list[Plot]:
    plots = [_roc(result), _rates(result), _learning(result, "loss"), _learning(result, "accuracy")]
    return [plot for plot in plots if plot]


def _roc(result: Result) -> Plot | None:
    series = [("guide", [(0.0, 0.0), (1.0, 1.0)]), ("line", result.roc)]
    axes = Axis("1 \N{MINUS SIGN} specificity", 0, 1), Axis("sensitivity", 0, 1)
    return Plot("ROC", *axes, series) if result.roc else None


def _rates(result: Result) -> Plot:
    series = [("guide", [(0.0, 0.0), (60.0, 60.0)]), ("dots", result.nights)]
    return Plot("Apnea minutes per hour", Axis("true", 0, 60), Axis("predicted", 0, 60), series)


def _learning(result: Result, name: str) -> Plot | None:
    series = [
        (style, fold[key])
        for fold in result.learning
        for style, key in (("line", name), ("line validation", f"val_{name}"))
        if key in fold
    ]
    if not series:
        return None
    steps, values = zip(*(point for _, points in series for point in points), strict=True)
    if name == "accuracy":
        y = Axis(name, 0.5 if min(values) >= 0.5 else 0, 1)
    else:
        y = Axis(name, 0, (max(values) // 0.2 + 1) * 0.2)
    return Plot(name.capitalize(), Axis("training step", 0, max(1, *steps)), y, series)
