"""`apnea-tf explain`: why a trained model answered as it did for one minute."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.outputs import Output, check_replaceable

if TYPE_CHECKING:
    from apnea_tf.features import Frames
    from apnea_tf.training.runs.finished import Fold, Run

_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class _Case:
    """A night, the fold to ask about it, and what is known of the step."""

    name: str
    frames: "Frames"
    fold: "Fold"
    facts: tuple[str, ...] = ()


def command(
    experiment: Annotated[str, typer.Argument(help="A trained experiment, or a run folder.")],
    night: Annotated[
        str, typer.Argument(help="A record of that run, such as a01, or a recording's file.")
    ],
    minute: Annotated[
        float, typer.Option(min=0, help="From 0. A fraction picks a per-second model's second.")
    ],
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A root with a folder per dataset. Default: the run's."),
    ] = None,
    runs: Annotated[Path, typer.Option(metavar="DIR", help="Where the runs are.")] = Path("runs"),
    layer: Annotated[
        list[str] | None, typer.Option(help="A convolution for Grad-CAM. Default: the last.")
    ] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="As for `score`.")] = None,
    kind: Annotated[str | None, typer.Option(help="As for `score`.")] = None,
    channel: Annotated[str | None, typer.Option(help="As for `score`.")] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The picture: .png, .svg or .pdf.")
    ] = Path("explanation.png"),
) -> None:
    """Draw Grad-CAM and integrated gradients over the input of one minute."""
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"--out {out}: expected a name that ends in {', '.join(_FORMATS)}")
    if not minute < float("inf"):
        raise InputError(f"--minute {minute}: expected a number")
    check_replaceable(out, Output.EXPLANATION)
    from apnea_tf.training.runs.finished import find_run, load_run

    is_folder = (Path(experiment) / "run.json").exists()
    run = load_run(Path(experiment)) if is_folder else find_run(runs, experiment)
    settings = run.experiment.features
    step = int(round(60 * minute, 6) // settings.step_s)
    case = _record(run, night, step, data) or _file(run, Path(night), kind, fs, channel)
    if step >= case.frames.steps:
        minutes = case.frames.steps * settings.step_s / 60
        raise InputError(f"{night}: has {minutes:g} minutes, so no minute {minute:g}")

    from apnea_tf.evaluation.explanations import grad_cam, integrated_gradients
    from apnea_tf.reports.explanation import channel_names, draw_explanation
    from apnea_tf.training.fit.building import is_network

    model, window = case.fold.load_model(), case.frames.window(step)
    try:
        if not is_network(model):
            raise InputError("the model is no network, so it has no gradients")
        cam = grad_cam(model, window, layer or ())
    except InputError as error:
        raise InputError(f"{experiment}: {error}") from None
    gradients = integrated_gradients(model, window)

    facts = [f"probability of apnea {cam.probability:.3f}", *case.facts]
    if run.origin != "real":
        facts.append(f"trained on {run.origin} signals")
    title = f"{run.name} on {case.name}, minute {minute:g}: {'; '.join(facts)}"
    start_s, end_s = step * settings.step_s, (step + 1) * settings.step_s
    span_s = (
        start_s - case.frames.before * settings.step_s,
        end_s + case.frames.after * settings.step_s,
    )
    names = channel_names(settings)
    draw_explanation(out, title, window, names, span_s, (start_s, end_s), cam, gradients)
    print(title, out, sep="\n")


def _record(run: "Run", name: str, step: int, data: Path | None) -> _Case | None:
    """The run's own record of that name, with a fold that did not train on the step if any."""
    from apnea_tf.features.cache import prepare
    from apnea_tf.training.pipeline.cohorts import open_records, usable_records
    from apnea_tf.training.spec.protocols import TEST, TRAIN, UNUSED, VALIDATION, record_key

    keys = [key for key in run.info["records"] if name in (key, key.rpartition("/")[2])]
    if not keys:
        return None
    if len(keys) > 1:
        raise InputError(f"{name}: several cohorts have it; write one of {', '.join(keys)}")
    if data is None and run.info.get("data"):
        data = Path(run.info["data"])
    cohorts = [open_records(cohort, data) for cohort in run.experiment.cohorts]
    usable = usable_records(run.experiment, cohorts, rendered=run.origin == "rendered")
    records = [record for record in usable if record_key(record) == keys[0]]
    if not records:
        raise MissingInputError(f"{name}: this record of the run is not in the data given")
    (night,) = prepare(records, run.experiment.features)

    def role(fold: "Fold") -> int:
        roles = fold.roles().get(keys[0], ())
        return int(roles[step]) if step < len(roles) else UNUSED

    fold = min(run.folds, key=lambda fold: (TEST, UNUSED, VALIDATION, TRAIN).index(role(fold)))
    label = night.labels[step] if step < len(night.labels) else -1
    facts = [{1: "labelled apnea", 0: "labelled normal"}.get(int(label), "not labelled")]
    if role(fold) in (TRAIN, VALIDATION):
        facts.append("seen in training" if role(fold) == TRAIN else "seen in validation")
    return _Case(name, night.frames, fold, tuple(facts))


def _file(run: "Run", path: Path, kind: str | None, fs: float | None, channel: str | None) -> _Case:
    from apnea_tf.features import compute
    from apnea_tf.readers import read_recording

    settings = run.experiment.features
    if "ecg" not in run.input:
        settings = settings.without_waveform()
    recording = read_recording(path, kind, fs, channel, wanted=settings.needs | {"ecg"})
    return _Case(path.name, compute(recording, settings), run.folds[0])
