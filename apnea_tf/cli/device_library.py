"""`apnea-tf device-library`: the detector as a library for firmware."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The library's folder.")] = Path(
        "build/device"
    ),
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_DIR", help="A shipped model or a bundle folder."),
    ] = None,
    inputs: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="What the device has, out of ecg,beats,spo2,resp_a,resp_c,resp_n. The rest then "
            "costs no flash or RAM. Default: all that the model reads.",
        ),
    ] = None,
) -> None:
    """Write the detector as a CMake, Arduino and PlatformIO library, with examples."""
    from apnea_tf.edge.device_library import write_library
    from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle

    bundle = load_bundle(model or DEFAULT_BUNDLE)
    names = None if inputs is None else [name.strip().lower() for name in inputs.split(",")]
    write_library(bundle, out, names)
    print(
        f"Wrote {out}: {bundle.name} as a CMake, Arduino and PlatformIO library.",
        f"Before you wear electrodes, read the rules on isolation in {out / 'README.md'}.",
        sep="\n",
    )
