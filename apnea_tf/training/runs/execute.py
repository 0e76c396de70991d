"""Carries out a plan: every fold of every run, each run finished as soon as its last fold is."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field

from filelock import BaseFileLock

from apnea_tf.features.cache import prepare
from apnea_tf.training.runs import unfinished
from apnea_tf.training.runs.display import Display, result_line
from apnea_tf.training.runs.finished import Run
from apnea_tf.training.runs.folds import Failure, Job, failure_of
from apnea_tf.training.runs.forecast import forecast, forecast_lines
from apnea_tf.training.runs.machine import Machine
from apnea_tf.training.runs.plan import Options, PlannedRun, Skipped, make_plan
from apnea_tf.training.runs.workers import Workers, this_process, worker_processes
from apnea_tf.training.spec.experiment import Experiment

__all__ = ["Options", "Outcome", "train"]


@dataclass(frozen=True)
class Outcome:
    """`runs` also holds those that were already done. `failures` is by the run folder's name."""

    runs: list[Run] = field(default_factory=list)
    failures: dict[str, Failure] = field(default_factory=dict)
    skipped: list[Skipped] = field(default_factory=list)


def train(experiments: Sequence[Experiment], options: Options) -> Outcome:
    """Train whatever is not yet done, printing the plan, progress and results."""
    expected = forecast(make_plan(experiments, options, fetch=False), options)
    print(*forecast_lines(expected), sep="\n", flush=True)
    if expected.plan.downloads:
        foreseen = [run.name for run in expected.plan.to_run]
        expected = forecast(make_plan(experiments, options), options)
        if sorted(foreseen) != sorted(run.name for run in expected.plan.to_run):
            print("\nThe data has changed the plan:", *forecast_lines(expected), sep="\n")
    plan = expected.plan
    outcome = Outcome([unfinished.refresh(run) for run in plan.done], skipped=list(plan.skipped))
    for finished in outcome.runs:
        print(result_line(finished), flush=True)
    if not plan.to_run:
        return outcome
    # The locks come first, so that they are let go only when the workers have ended.
    with (
        ExitStack() as locks,
        _workers(options, expected.machine) as workers,
        Display(plan.to_run, expected.costs) as display,
    ):
        dispatcher = _Dispatcher(workers, display, outcome, options.fresh)
        for run in plan.to_run:
            dispatcher.wait_for(workers.slots - 1)
            if lock := unfinished.claim(run):
                locks.callback(lock.release)
                dispatcher.dispatch(run, lock)
            else:
                outcome.skipped.append(Skipped(run.name, "another process is training it"))
                display.say(f"{run.name}: skipped, as another process is training it")
                display.drop(run, len(run.folds))
        dispatcher.wait_for(0)
    return outcome


def _workers(options: Options, machine: Machine | None) -> AbstractContextManager[Workers]:
    if options.ray:
        from apnea_tf.training.runs.ray_cluster import ray_workers

        return ray_workers(options.ray)
    if machine and machine.jobs:
        return worker_processes(machine.jobs, machine.threads)
    return this_process()


class _Dispatcher:
    def __init__(self, workers: Workers, display: Display, outcome: Outcome, fresh: bool) -> None:
        self._workers, self._display, self._outcome, self._fresh = workers, display, outcome, fresh
        self._busy: dict[Future[Failure | None], Job] = {}
        self._dispatched: list[tuple[PlannedRun, BaseFileLock]] = []

    def dispatch(self, run: PlannedRun, lock: BaseFileLock) -> None:
        """Hand out the run's folds as workers come free."""
        if run.is_done() and not self._fresh:  # Another process has done it since the plan.
            lock.release()
            self._display.drop(run, len(run.folds))
            self._report(unfinished.refresh(run))
            return
        jobs: list[Job] = []
        try:
            prepare(run.records, run.experiment.features, self._display.preparing)
            jobs = unfinished.begin(run, self._fresh)
        except Exception as error:
            self._fail(run, failure_of(error, run))
        self._display.drop(run, len(run.folds) - len(jobs))
        for job in jobs:
            self.wait_for(self._workers.slots - 1)
            if run.name in self._outcome.failures:
                self._display.drop(run, 1)
            else:
                self._display.start(job)
                self._busy[self._workers.submit(job)] = job
        self._dispatched.append((run, lock))
        self._finish_runs()

    def wait_for(self, busy: int) -> None:
        """Collect results until at most `busy` jobs are out."""
        while len(self._busy) > busy:
            for future in wait(self._busy, return_when=FIRST_COMPLETED).done:
                job, error = self._busy.pop(future), future.exception()
                self._display.end(job)
                failure = failure_of(error, job.run) if isinstance(error, Exception) else None
                if failure := failure or future.result():
                    self._fail(job.run, failure)
            self._finish_runs()

    def _finish_runs(self) -> None:
        waiting = {job.run.name for job in self._busy.values()}
        for run, lock in [entry for entry in self._dispatched if entry[0].name not in waiting]:
            self._dispatched.remove((run, lock))
            try:
                if run.name not in self._outcome.failures:
                    self._report(unfinished.finish(run))
            except Exception as error:
                self._fail(run, failure_of(error, run))
            lock.release()

    def _report(self, run: Run) -> None:
        self._outcome.runs.append(run)
        self._display.say(result_line(run))

    def _fail(self, run: PlannedRun, failure: Failure) -> None:
        if self._outcome.failures.setdefault(run.name, failure) is failure:
            self._display.say(f"{run.name}: FAILED: {failure.message}")
