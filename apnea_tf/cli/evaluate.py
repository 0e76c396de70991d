"""`apnea-tf evaluate`: a model's figures on a labelled cohort."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apnea_tf import atomic
from apnea_tf.cli.options import CohortArgument, DataOption, ModelOption
from apnea_tf.cli.terminal import printable
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.outputs import Output, check_folder, check_replaceable

if TYPE_CHECKING:
    from apnea_tf.datasets.records import Record
    from apnea_tf.evaluation.scored_nights import ComparedNight
    from apnea_tf.scoring.bundle import Bundle


def command(
    cohort: CohortArgument,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="For index.html, metrics.json and the nights' pages."),
    ],
    model: ModelOption = None,
    data: DataOption = None,
    everything: Annotated[
        bool,
        typer.Option("--all", help="Every night. Otherwise only withheld ones, if there are any."),
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Nights at a time. Default: one a core.")
    ] = None,
) -> None:
    """Measure a model on labelled nights: by minute, by event and by night."""
    import numpy as np

    from apnea_tf.datasets import cohort_credit, open_cohort
    from apnea_tf.evaluation.cohort import evaluation
    from apnea_tf.evaluation.predictions import concatenate
    from apnea_tf.reports.evaluation import page, words
    from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
    from apnea_tf.scoring.selection import check_scores_minutes

    check_folder(out)
    check_replaceable(out / "metrics.json", Output.EVALUATION_JSON)
    check_replaceable(out / "index.html", Output.EVALUATION_HTML)
    bundle = load_bundle(model or DEFAULT_BUNDLE)
    check_scores_minutes(bundle)
    records = open_cohort(cohort, data)
    tested = [record for record in records if record.withheld or everything] or records
    if len(tested) < len(records):
        print(f"Testing on the {len(tested)} withheld nights; --all takes all {len(records)}.")
    nights, left_out = _compare_all(tested, bundle, out / page.NIGHTS_FOLDER, jobs)

    metrics = evaluation(bundle, records, nights, left_out, cohort_credit(cohort, data))
    minutes = concatenate([night.minutes for night in nights])
    scored = minutes.where(np.concatenate([night.usable for night in nights]))
    atomic.write_text(out / "index.html", page.render(metrics, minutes, scored))
    atomic.write_json(out / "metrics.json", metrics)
    for heading, table in words.tables(metrics).items():
        print(heading, *(f"  {name:<43}{value}" for name, value in table.items()), sep="\n")
    print(*words.notes(metrics), printable(f"Wrote {out / 'index.html'}"), sep="\n", flush=True)
    for warning in words.warnings(metrics):
        print(printable(f"warning: {warning}"), file=sys.stderr)


def _compare_all(
    records: list["Record"], bundle: "Bundle", pages: Path, jobs: int | None
) -> tuple[list["ComparedNight"], dict[str, str]]:
    """The nights that the model can score, and by name why it cannot score the others."""
    from apnea_tf.cli.parallel import in_order
    from apnea_tf.progress import counted

    check_folder(pages)
    for record in records:
        check_replaceable(pages / f"{record.name}.html", Output.NIGHT_HTML)
    results = in_order(partial(_compare, bundle, pages), records, jobs, killed=None)
    nights, left_out = [], {}
    with counted("Scoring nights", len(records)) as step:
        for record, result in zip(records, results, strict=True):
            if result is None:
                raise InputError(f"{record.name}: its process was killed; try --jobs 1")
            if isinstance(result, str):
                left_out[record.name] = result
            else:
                nights.append(result)
            step()
    if not nights:
        raise InputError(next(iter(left_out.values())))
    return nights, left_out


def _compare(bundle: "Bundle", pages: Path, record: "Record") -> "ComparedNight | str":
    from apnea_tf.evaluation.scored_nights import compare_night, load_night
    from apnea_tf.reports.night.files import FORMATS
    from apnea_tf.scoring import score

    recording = load_night(record)
    try:
        night = score(recording, bundle)
    except MissingInputError as error:
        return str(error)
    compared = compare_night(record, night)
    if not len(compared.minutes):
        return f"{record.name}: no minute has a label"
    FORMATS["html"].write(night, pages / f"{record.name}.html")
    return compared
