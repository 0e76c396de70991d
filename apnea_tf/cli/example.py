"""`apnea-tf example`: a simulated night to try the other commands on."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, such as night.edf.")],
) -> None:
    """Write a simulated night to try: ECG, two belts, airflow and SpO2, as EDF."""
    if file.suffix.lower() != ".edf":
        raise InputError(f"{file}: the example is EDF, so its name must end in .edf")
    if file.exists() or file.is_symlink():
        raise InputError(f"{file}: exists already and was left as it is; give another name")
    from apnea_tf.datasets.example import write_example

    night = write_example(file)
    assert night.labels is not None
    print(
        f"Wrote {file}: {night.duration_s / 3600:g} simulated hours, "
        f"with {60 * night.labels.mean():.1f} apnea minutes per hour. It is no real person's.",
        f"Next: apnea-tf score {shlex.quote(str(file))} --out reports",
        sep="\n",
    )
