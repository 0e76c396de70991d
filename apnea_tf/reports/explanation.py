"""The picture of one explained window."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from apnea_tf.atomic import atomic_file
from apnea_tf.features import FeatureSettings
from apnea_tf.outputs import MARK

if TYPE_CHECKING:
    from apnea_tf.evaluation.explanations import GradCam, IntegratedGradients

# Neighbouring points' attributions alternate in sign, so only sums over stretches can be read.
_STRETCHES = 120


def channel_names(settings: FeatureSettings) -> list[str]:
    return list(settings.channel_names)


def draw_explanation(
    path: Path,
    title: str,
    window: NDArray[np.float32],
    names: Sequence[str],
    span_s: tuple[float, float],
    scored_s: tuple[float, float],
    cam: "GradCam",
    gradients: "IntegratedGradients",
) -> None:
    """Grad-CAM behind the first channel, then each channel over its integrated gradients.

    `span_s` is the window's place in the recording, and `scored_s` that of the step it is about.
    """
    figure = Figure(figsize=(11, 2.2 + 1.15 * len(names)), dpi=130, layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize=11)
    rows = figure.subplots(1 + len(names), sharex=True)
    unit, seconds = ("min", 60) if span_s[1] - span_s[0] > 120 else ("s", 1)
    edges = np.linspace(*span_s, len(window) + 1) / seconds

    cuts = np.unique(np.linspace(0, len(window), _STRETCHES + 1).round().astype(int))
    sums = np.add.reduceat(gradients.attributions, cuts[:-1])
    limit = np.abs(sums).max() or 1.0
    for row, signal, name in zip(rows, [window[:, 0], *window.T], [names[0], *names], strict=True):
        row.plot(edges[:-1], signal, color="black", linewidth=0.6)
        row.set(ylabel=name, ylim=row.get_ylim(), xlim=edges[[0, -1]])
        if scored_s != span_s:
            for edge in scored_s:
                row.axvline(edge / seconds, color="tab:green", linestyle="--", linewidth=1.2)
    behind = {"zorder": 0, "rasterized": True}
    heat = rows[0].pcolormesh(
        edges, rows[0].get_ylim(), cam.heat[None], cmap="Oranges", vmin=0, vmax=1.25, **behind
    )
    for row, values in zip(rows[1:], sums.T, strict=True):
        shading = row.pcolormesh(
            edges[cuts],
            row.get_ylim(),
            values[None],
            cmap="coolwarm",
            clim=(-limit, limit),
            **behind,
        )
        row.yaxis.label.set_text(f"{row.get_ylabel()}\n{values.sum():+.3f}")

    answer = "apnea" if cam.probability >= 0.5 else "normal"
    found = "evidence" if cam.heat.any() else "no stretch stands out"
    rows[0].set_title(
        f"Grad-CAM of {', '.join(cam.layers)}: {found} for {answer}", loc="left", fontsize=10
    )
    rows[1].set_title(
        f"Integrated gradients: they sum to {sums.sum():+.3f}; from a flat signal's"
        f" {gradients.baseline_probability:.3f} the probability changes by {gradients.change:+.3f}",
        loc="left",
        fontsize=10,
    )
    marks = "" if scored_s == span_s else "; the answer is for the stretch between the dashes"
    rows[-1].set_xlabel(f"time in the recording ({unit}){marks}")
    figure.colorbar(heat, ax=rows[0], pad=0.01, aspect=8, ticks=(0, 1)).ax.set_ylim(0, 1)
    scale = figure.colorbar(shading, ax=rows[1:], pad=0.01, aspect=8 * len(names))
    scale.set_label("normal \N{LEFT RIGHT ARROW} apnea")
    with atomic_file(path) as scratch:
        figure.savefig(scratch, metadata={"Creator": MARK})
