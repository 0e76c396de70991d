"""A labelled night as `score` sees it, set beside its scorer's labels."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from apnea_tf.datasets.listed_ahi import listed_ahi
from apnea_tf.datasets.records import Record, pad_labels
from apnea_tf.evaluation.events import EventCounts, match_events, spans
from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.recording import Recording
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.summary import EstimatedAhi


@dataclass(frozen=True, eq=False)
class ComparedNight:
    """All that a cohort's figures need of one night. It holds no signal.

    Attributes:
        minutes: Every labelled minute. One that the model left unusable has probability 0, so it
            is a miss if it was apnea.
        usable: For each of `minutes`, whether the model scored it.
        events: None unless the scorer listed events and the night has a sensor that shows them.
        ahi: The sleep study's if `ahi_is_listed`, or else the scorer's events per hour recorded.
    """

    record: Record
    minutes: Predictions
    usable: NDArray[np.bool_]
    events: EventCounts | None
    ahi: float | None
    ahi_is_listed: bool
    estimated_ahi: EstimatedAhi | None


def load_night(record: Record) -> Recording:
    """With every signal, as a user's file has them. An ECG is preferred to annotated beats."""
    recording = record.load(record.channels)
    return replace(recording, beat_times_s=None) if "ecg" in recording.channels else recording


def compare_night(record: Record, night: Night) -> ComparedNight:
    """`night` is the record as it was scored, and its recording carries the labels."""
    recording = night.recording
    assert night.bundle and recording.labels is not None
    # A last minute that is not whole may have a label, and gets no answer.
    labels = pad_labels(recording.labels, len(night.minutes))
    probabilities = np.full(len(labels), np.nan)
    # A minute's probability is rounded, which must not move it across the threshold.
    threshold = night.bundle.manifest.threshold
    probabilities[: len(night.minutes)] = np.where(
        [minute.label == "A" for minute in night.minutes],
        np.maximum(night.probabilities, threshold),
        np.minimum(night.probabilities, threshold - 1e-6),
    )
    events, ahi = None, listed_ahi(record)
    is_listed = ahi is not None
    if recording.events_s is not None:
        if night.events or night.signals.keys() - {"beats"}:
            events = match_events(spans(night.events), recording.events_s)
        if ahi is None:
            ahi = 3600 * len(recording.events_s) / recording.duration_s
    return ComparedNight(
        record,
        labelled_minutes(record, labels, np.nan_to_num(probabilities)),
        np.isfinite(probabilities[labels >= 0]),
        events,
        ahi,
        is_listed,
        night.summary.estimated_ahi,
    )


def labelled_minutes(
    record: Record, labels: NDArray[np.int8], probabilities: NDArray[np.float64]
) -> Predictions:
    """Those of a night's minutes that have a label."""
    steps = np.flatnonzero(labels >= 0)
    name, subject, cohort = (
        np.full(len(steps), each) for each in (record.name, record.subject, record.cohort)
    )
    return Predictions(labels[steps], probabilities[steps], name, subject, cohort, steps)
