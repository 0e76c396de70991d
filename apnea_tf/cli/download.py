from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.errors import InputError


def command(
    dataset: Annotated[
        str, typer.Argument(help="apnea-ecg (with the withheld labels), ucddb or hugcdn2014-oxi.")
    ] = "apnea-ecg",
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The root to put the dataset's folder in. By default, your cache."
        ),
    ] = None,
    archive: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="PATH",
            help="For hugcdn2014-oxi, which cannot be fetched: its zip file or folder.",
        ),
    ] = None,
    base_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="APNEA_TF_BASE_URL",
            help="A mirror of https://physionet.org/files to use.",
        ),
    ] = None,
) -> None:
    """Fetch a dataset from PhysioNet. Run it again to resume, or to check and repair a copy."""
    from apnea_tf.datasets import cohort_credit, hugcdn
    from apnea_tf.datasets.download import add_hugcdn, download

    if dataset.lower() == hugcdn.NAME:
        dataset, folder = hugcdn.NAME, add_hugcdn(archive, data)
    elif archive:
        raise InputError(f"--from is for {hugcdn.NAME}; give a copy of {dataset} with --data")
    else:
        folder = download(dataset, data, base_url)
    print(f"{dataset} is complete in {folder}\nCredit: {cohort_credit(dataset)}")
