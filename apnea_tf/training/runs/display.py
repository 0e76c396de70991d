"""What `apnea-tf train` prints as it goes: progress with the time left, and each result."""

import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from apnea_tf.evaluation.metrics import against_majority, has_misplaced_threshold
from apnea_tf.training.runs.costs import Cost
from apnea_tf.training.runs.finished import Run
from apnea_tf.training.runs.folds import Job
from apnea_tf.training.runs.plan import PlannedRun

_POLL_S = 1.0
_PLAIN_LINE_EVERY_S = 30.0
_MARKS = {
    "rendered": "RENDERED ECG, not an accuracy",
    "simulated": "SIMULATED, not an accuracy",
    "shuffled": "LEAKS: nights are in both training and test",
    "smoke": "SMOKE test, barely trained",
    "at": "NO BETTER than the majority rate",
    "below": "WORSE than the majority rate",
    "threshold": "HIGH AUC all the same: it ranks well, but 0.5 is the wrong threshold for it",
}


def result_line(run: Run) -> str:
    minute, recording = run.metrics["minute"], run.metrics["recording"]
    parts = ["trained; this protocol has no test"]
    if minute:
        interval = minute["intervals"]["accuracy"]
        unit = "minutes" if run.experiment.features.step_s == 60 else "seconds"
        labelled = run.metrics["labelled_test_steps"]
        parts = [
            f"accuracy {minute['accuracy']:.1%}"
            + (f" ({interval[0]:.1%} to {interval[1]:.1%})" if interval else "")
            + f" on {minute['count']:,}"
            + (f" of {labelled:,} {unit}" if labelled > minute["count"] else f" {unit}"),
            f"majority rate {minute['majority_rate']:.1%}",
            *([f"AUC {minute['auc']:.3f}"] if minute["auc"] is not None else []),
            f"{recording['right']} of {recording['count']} recordings",
        ]
    standing = minute and against_majority(minute["accuracy"], minute["majority_rate"])
    misplaced = standing and has_misplaced_threshold(standing, minute["auc"])
    facts = (standing, misplaced and "threshold", run.origin, run.protocol, run.profile)
    marks = [f" [{_MARKS[fact]}]" for fact in facts if fact in _MARKS]
    return f"{run.path.name}: {', '.join(parts)}{''.join(marks)}"


@dataclass
class _Watched:
    job: Job
    bar: TaskID
    printed: float
    first: tuple[float, int] | None = None
    share: float = 0.0


class Display:
    """Bars on a terminal, and a line now and then elsewhere. It polls the jobs' progress files."""

    def __init__(self, runs: Sequence[PlannedRun], costs: Mapping[str, Cost]) -> None:
        # Folds count by their expected time, or equally where that is not known of every one.
        known = all(run.name in costs for run in runs)
        self._weights = {run.name: costs[run.name].fold_s if known else 1.0 for run in runs}
        self._work = sum(self._weights[run.name] * len(run.folds) for run in runs)
        self._worked, folds = 0.0, sum(len(run.folds) for run in runs)
        self._console = Console(markup=False, highlight=False, soft_wrap=True)
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[note]}"),
            console=self._console,
            transient=True,
            refresh_per_second=1 / _POLL_S,
        )
        self._overall = self._bars.add_task("all folds", total=folds, note="")
        self._folds, self._finished, self._started = folds, 0, time.monotonic()
        self._watched: dict[tuple[str, str], _Watched] = {}
        self._lock, self._over = threading.Lock(), threading.Event()
        self._poller = threading.Thread(target=self._poll, daemon=True)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bars.start()
        self._poller.start()
        return self

    def __exit__(self, *error: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._over.set()
        self._poller.join()
        if self._console.is_terminal:
            self._bars.stop()

    def say(self, line: str) -> None:
        self._console.print(line)

    def preparing(self, done: int, total: int) -> None:
        if done == total or done % 20 == 0:
            self.say(f"features: {done} of {total} nights")

    def start(self, job: Job) -> None:
        with self._lock:
            bar = self._bars.add_task(f"{job.run.name} {job.fold}", total=1, note="starting")
            self._watched[job.run.name, job.fold] = _Watched(job, bar, time.monotonic())

    def end(self, job: Job) -> None:
        with self._lock:
            self._bars.remove_task(self._watched.pop((job.run.name, job.fold)).bar)
            self._finished += 1
            self._worked += self._weights[job.run.name]

    def drop(self, run: PlannedRun, folds: int) -> None:
        """Take out of the estimate folds that will not be trained after all."""
        self._folds -= folds
        self._work -= folds * self._weights[run.name]

    def _poll(self) -> None:
        while not self._over.wait(_POLL_S):
            with self._lock:
                now = time.monotonic()
                notes = [(watched, self._note(watched, now)) for watched in self._watched.values()]
                done = self._worked + sum(w.share * self._weights[w.job.run.name] for w, _ in notes)
                begun = self._finished + sum(watched.share for watched, _ in notes)
                overall = f"{self._finished} of {self._folds} folds done"
                if begun >= 0.5 and self._folds > 1:  # Any sooner, start-up would swamp it.
                    overall += f", roughly {_left(now - self._started, done, self._work - done)}"
                self._bars.update(self._overall, total=self._work, completed=done, note=overall)
                for watched, note in notes:
                    self._bars.update(watched.bar, completed=watched.share, note=note)
                    due = now - watched.printed >= _PLAIN_LINE_EVERY_S
                    if due and not self._console.is_terminal:
                        watched.printed = now
                        self.say(f"{watched.job.run.name} {watched.job.fold}: {note}; {overall}")

    @staticmethod
    def _note(watched: _Watched, now: float) -> str:
        if not (progress := watched.job.progress()):
            return "working"
        done, total = progress
        watched.share = done / total
        if done == total:
            return "testing"
        note = f"step {done:,} of {total:,}"
        if watched.first is None or done <= watched.first[1]:
            watched.first = now, done
            return note
        return f"{note}, {_left(now - watched.first[0], done - watched.first[1], total - done)}"


def _left(elapsed_s: float, done: float, remaining: float) -> str:
    minutes, seconds = divmod(round(elapsed_s * remaining / done), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02} left"
