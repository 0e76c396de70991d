"""`apnea-tf finetune`: a model trained further on a labelled cohort."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from apnea_tf.backend import require_train_extra
from apnea_tf.cli.options import CohortArgument, DataOption, ModelOption
from apnea_tf.cli.terminal import printable


def command(
    cohort: CohortArgument,
    out: Annotated[Path, typer.Option(metavar="BUNDLE", help="The new bundle's folder.")],
    model: ModelOption = None,
    data: DataOption = None,
    steps: Annotated[
        int | None,
        typer.Option(min=1, help="Training steps for each network. Default: 20 a night."),
    ] = None,
) -> None:
    """Train a model further on your labelled nights, and measure whether that helped."""
    require_train_extra()
    from apnea_tf.datasets import cohort_credit, open_cohort
    from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle

    bundle, records = load_bundle(model or DEFAULT_BUNDLE), open_cohort(cohort, data)

    from apnea_tf.edge.bundle.finetune.run import finetune
    from apnea_tf.edge.bundle.finetune.words import report

    result = finetune(bundle, records, out, cohort_credit(cohort, data), steps)
    # A bare name could mean a shipped model.
    named = shlex.quote(str(out) if out.is_absolute() or len(out.parts) > 1 else f"./{out}")
    print(f"\n{report(result)}", printable(f"Wrote {out}. Use it with --model {named}"), sep="\n")
