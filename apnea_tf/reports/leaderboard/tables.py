"""The leaderboard's tables, as text that the Markdown and the HTML page both lay out.

No table holds figures of more than one origin. The papers' figures count as real.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from apnea_tf.evaluation.metrics import has_misplaced_threshold
from apnea_tf.recording import Origin
from apnea_tf.reports.leaderboard.results import Figures, MinuteFigures, RecordingFigures, Result
from apnea_tf.training.spec.experiment import PROTOCOLS, Protocol

NO_FIGURE = "\N{EN DASH}"


@dataclass(frozen=True)
class Row:
    """A model's name, the id of the result to link it to, and its text under each heading."""

    model: str
    result_id: str
    cells: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    rows: Sequence[Row]

    @property
    def columns(self) -> list[str]:
        """The headings that some row has something to say under."""
        headings = dict.fromkeys(heading for row in self.rows for heading in row.cells)
        return [
            h for h in headings if any(row.cells[h] not in ("", NO_FIGURE) for row in self.rows)
        ]


def ranked(results: Sequence[Result]) -> list[Result]:
    """The most accurate first, among the runs that were given the same test."""
    return sorted(
        results,
        key=lambda result: (
            ("real", "rendered", "simulated").index(result.origin),
            PROTOCOLS.index(result.protocol),
            sorted(result.cohorts),
            result.labelled_test_steps,
            -result.minute.accuracy,
            result.id,
        ),
    )


def make_tables(results: Sequence[Result]) -> list[Table]:
    """Every table that has a row."""
    return [table for make in TABLES.values() if (table := make(results)).rows]


def protocol_name(protocol: Protocol) -> str:
    return "shuffled (leaks)" if protocol == "shuffled" else protocol


def percent(fraction: float | None) -> str:
    return NO_FIGURE if fraction is None else f"{100 * fraction:.1f}"


def decimal(value: float | None, digits: int = 3) -> str:
    return NO_FIGURE if value is None else f"{value:.{digits}f}"


def with_interval(
    figures: MinuteFigures | RecordingFigures,
    name: str = "accuracy",
    show: Callable[[float | None], str] = percent,
) -> str:
    text, interval = show(getattr(figures, name)), figures.intervals.get(name)
    return f"{text} ({show(interval[0])} to {show(interval[1])})" if interval else text


def _real(results: Sequence[Result]) -> Table:
    return Table(
        "Real signals",
        "Per minute, in percent, with 95% intervals by bootstrap over subjects. Under `shuffled`,"
        " minutes of one night are in both training and test, which overstates what a new person"
        " gets. A published figure names its protocol where that differs from the run's. The"
        " papers had the ECG waveform, and its R amplitudes, which beat annotations lack.",
        [_minute_row(result) for result in _of(results, "real")],
    )


def _rendered(results: Sequence[Result]) -> Table:
    return Table(
        "Rendered ECG",
        "The ECG was drawn at the real beat times, and any respiration is real. These figures show"
        " that a model trains. They are not its accuracy on a real ECG.",
        [_minute_row(result) for result in _of(results, "rendered")],
    )


def _simulated(results: Sequence[Result]) -> Table:
    return Table(
        "Simulated nights",
        "Signals and labels are both made up. These figures say nothing about real people.",
        [_minute_row(result) for result in _of(results, "simulated")],
    )


def _nights(results: Sequence[Result]) -> Table:
    rows = [
        _row(
            result,
            {
                "Protocol": protocol_name(result.protocol),
                "Data": " + ".join(result.cohorts),
                "Profile": result.profile,
                "Right": f"{result.recording.right} of {result.recording.count}",
                "Published accuracy": _published(result, "recording_accuracy"),
                "Sensitivity": percent(result.recording.sensitivity),
                "Specificity": percent(result.recording.specificity),
                "AUC": decimal(result.recording.auc),
                "Published AUC": _published(result, "recording_auc", decimal),
                "Correlation": with_interval(result.recording, "rate_correlation", decimal),
                "Published correlation": _published(result, "rate_correlation", decimal),
                "Rate error": decimal(result.recording.rate_error, 1),
            },
        )
        for result in _of(results, "real")
    ]
    caption = (
        "Real signals. A night is positive above 5 apnea minutes per hour. The AUC, the correlation"
        " and the mean absolute error, in minutes per hour, are of that rate."
    )
    return Table("Whole nights", caption, rows)


def _protocols(results: Sequence[Result]) -> Table:
    models: dict[tuple[object, ...], dict[Protocol, Result]] = defaultdict(dict)
    for r in _of(results, "real"):
        changes = tuple(change for change in r.changes if not change.startswith("split."))
        runs = models[r.name, changes, r.profile, r.input, r.seed, r.cohorts]
        # Of runs that differ only in their split, take the plainest rather than the luckiest.
        runs[r.protocol] = min(r, runs.get(r.protocol, r), key=lambda x: (len(x.changes), x.id))
    caption = (
        "Accuracy per minute on real signals. Leakage is `shuffled` less `subject_cv`, in points:"
        " both test the released records. Most withheld nights of `official` are of people who are"
        " also in its training set; the unseen people are the rest."
    )
    rows = [_protocol_row(runs) for runs in models.values() if len(runs) > 1]
    return Table("What leakage adds", caption, rows)


def _protocol_row(runs: Mapping[Protocol, Result]) -> Row:
    def accuracy(figures: Figures | None) -> str:
        return with_interval(figures.minute) if figures else NO_FIGURE

    shuffled, official, by_subject = map(runs.get, _COMPARED)
    leakage = NO_FIGURE
    if shuffled and by_subject:
        leakage = f"{100 * (shuffled.minute.accuracy - by_subject.minute.accuracy):+.1f}"
    first = min(runs.values(), key=lambda result: len(result.changes))
    cells = {
        "Profile": first.profile,
        "Published": _published(shuffled) if shuffled else NO_FIGURE,
        protocol_name("shuffled"): accuracy(shuffled),
        "official": accuracy(official),
        "official, unseen people": accuracy(official.unseen if official else None),
        "subject_cv": accuracy(by_subject),
        "loso": accuracy(runs.get("loso")),
        "cross_dataset": accuracy(runs.get("cross_dataset")),
        "Leakage": leakage,
    }
    return _row(first, cells)


def _cohorts(results: Sequence[Result]) -> Table:
    rows = [
        _row(
            result,
            {
                "Protocol": protocol_name(result.protocol),
                "Tested on": cohort,
                **_minute_cells(figures.minute),
                "Correlation": decimal(figures.recording.rate_correlation),
                "Nights": str(figures.recording.count),
            },
        )
        for result in _of(results, "real")
        for cohort, figures in result.by_cohort.items()
    ]
    return Table("By cohort", "Real signals, for the runs that were tested on several.", rows)


def _published_only(results: Sequence[Result]) -> Table:
    measured = {result.name for result in _of(results, "real")}
    others = {result.name: result for result in results if result.name not in measured}
    rows = [
        Row(
            name,
            result.id,
            {
                "Paper": result.paper,
                "Protocol": protocol_name(figures.protocol),
                "Accuracy": percent(figures.accuracy),
                "Sensitivity": percent(figures.sensitivity),
                "Specificity": percent(figures.specificity),
                "AUC": decimal(figures.auc),
                "Notes": figures.note,
            },
        )
        for name, result in sorted(others.items())
        for figures in result.published
    ]
    caption = "The papers' own figures for the models that have no run on real signals here."
    return Table("Published, not yet checked", caption, rows)


_COMPARED: tuple[Protocol, ...] = ("shuffled", "official", "subject_cv")
TABLES: dict[str, Callable[[Sequence[Result]], Table]] = {
    "real": _real,
    "protocols": _protocols,
    "nights": _nights,
    "cohorts": _cohorts,
    "rendered": _rendered,
    "published": _published_only,
    "simulated": _simulated,
}


def _of(results: Sequence[Result], origin: Origin) -> list[Result]:
    return [result for result in ranked(results) if result.origin == origin]


def _row(result: Result, cells: Mapping[str, str]) -> Row:
    return Row(result.label, result.id, cells)


def _minute_row(result: Result) -> Row:
    cells = {
        "Protocol": protocol_name(result.protocol),
        "Data": " + ".join(result.cohorts),
        "Input": result.input,
        "Profile": result.profile,
        **_minute_cells(result.minute, _published(result) if result.origin == "real" else ""),
        "Parameters": _count(result.training.parameters),
        "Training (CPU)": _duration(result.training.cpu_s),
        "Notes": "; ".join(notes(result)),
    }
    return _row(result, cells)


def _minute_cells(figures: MinuteFigures, published: str = "") -> dict[str, str]:
    return {
        "Accuracy": with_interval(figures),
        "Majority": percent(figures.majority_rate),
        "Published": published,
        "Sensitivity": percent(figures.sensitivity),
        "Specificity": percent(figures.specificity),
        "AUC": decimal(figures.auc),
    }


def notes(result: Result) -> list[str]:
    """What a reader must know before taking the accuracy at its word."""
    found = []
    if result.against_majority != "above":
        rate = percent(result.minute.majority_rate)
        found.append(f"{result.against_majority} the majority rate ({rate})")
    if has_misplaced_threshold(result.against_majority, result.minute.auc):
        found.append("ranks well, but 0.5 is the wrong threshold for it")
    unit = "minutes" if result.step_s == 60 else "seconds"
    if result.minute.count < result.labelled_test_steps:
        found.append(f"{result.minute.count:,} of {result.labelled_test_steps:,} {unit} tested")
    elif result.step_s != 60:
        found.append("per second")
    if result.training.capped:
        folds = len(result.learning)
        steps = f"{(result.training.steps or 0) // max(1, folds):,} steps{' a fold' * (folds > 1)}"
        found.append(f"capped at {steps}" if result.training.steps else "trained on a sample")
    if result.shipped:
        found.append("shipped result")
    return found


def _published(
    result: Result, name: str = "accuracy", show: Callable[[float | None], str] = percent
) -> str:
    figures = result.published_figures
    if figures is None or (value := getattr(figures, name)) is None:
        return NO_FIGURE
    same = figures.protocol == result.protocol
    return show(value) if same else f"{show(value)} ({figures.protocol})"


def _count(number: int | None) -> str:
    if number is None:
        return NO_FIGURE
    return f"{number / 1e6:.1f}M" if number >= 1e6 else f"{number:,}"


def _duration(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
