from pathlib import Path
from typing import Annotated

import typer


def command(
    dataset: Annotated[
        str, typer.Argument(help="apnea-ecg (with the withheld labels) or ucddb.")
    ] = "apnea-ecg",
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The root to put the dataset's folder in. By default, your cache."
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
    from apnea_tf.datasets import cohort_credit
    from apnea_tf.datasets.download import download

    folder = download(dataset, data, base_url)
    print(f"{dataset} is complete in {folder}\nCredit: {cohort_credit(dataset)}")
