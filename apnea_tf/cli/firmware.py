"""`apnea-tf firmware`: a recording through the Cortex-M4 image, in QEMU."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.cli.options import ChannelOption, Kind, ModelOption, WithOption, channel_names


def command(
    file: Annotated[
        Path,
        typer.Argument(
            help="One ECG sample (100 Hz) a line, or any recording that `score` reads.",
        ),
    ],
    model: ModelOption = None,
    kind: Annotated[
        Kind | None,
        typer.Option(case_sensitive=False, help="What a bare list holds. Default: ECG samples."),
    ] = None,
    fs: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The ECG's rate, if the file does not say. Default: 100."),
    ] = None,
    channel: ChannelOption = None,
    with_files: WithOption = None,
    build: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Keep the C sources and the image, built for the file's signals, here.",
        ),
    ] = None,
) -> None:
    """Cross-compile the detector for a Cortex-M4 and play a recording through it in QEMU."""
    from tempfile import TemporaryDirectory

    from apnea_tf.edge.cortex_m import check_streamable
    from apnea_tf.edge.cortex_m.build import build_image
    from apnea_tf.edge.cortex_m.harness import play
    from apnea_tf.edge.cortex_m.inputs import read_input
    from apnea_tf.progress import counted
    from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
    from apnea_tf.scoring.selection import check_signals, signals_of
    from apnea_tf.scoring.streaming.device import device_lines

    bundle = load_bundle(model or DEFAULT_BUNDLE)
    check_streamable(bundle)
    names = channel_names(channel or [])
    recording = read_input(file, kind and kind.value, fs, names, with_files or ())
    for warning in recording.warnings:
        print("warning:", warning, file=sys.stderr)
    signals = signals_of(recording)
    check_signals(bundle, str(file), signals)
    with TemporaryDirectory() as scratch:
        image = build_image(bundle, build or Path(scratch), signals)
        with counted("Playing minutes", recording.whole_minutes, sys.stderr) as step:
            run = play(image, recording, lambda minute: step())
    for line in device_lines(bundle, run.minutes, run.heart_apnea, run.events, run.totals):
        print(json.dumps(line))
    static = image.static_bytes + run.state_bytes
    print(
        f"{bundle.name} on an emulated Cortex-M4, without the harness:",
        f"inputs        {', '.join(image.plan.inputs)}",
        f"flash         {image.flash_bytes:,} bytes",
        f"RAM           {static + run.stack_bytes:,} bytes"
        f" ({static:,} static + {run.stack_bytes:,} peak stack)",
        f"instructions  {run.instructions_per_minute:,.0f} per minute of signal (not cycles)",
        f"delay         at most {run.delay_s} s after a minute ends",
        sep="\n",
        file=sys.stderr,
    )
