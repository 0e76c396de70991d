"""The last stage of scoring: a night's reading, and its warnings. Every command ends here."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from apnea_tf.recording import Recording
from apnea_tf.scoring import cautions, lost_signal
from apnea_tf.scoring.agreement import disagreement, shallow_events
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.cautions import Caution
from apnea_tf.scoring.clocks import clock_cautions
from apnea_tf.scoring.evidence import Evidence
from apnea_tf.scoring.night import Minute, Night
from apnea_tf.scoring.usable import Signals


def conclude(
    name: str,
    recording: Recording,
    bundle: Bundle | None,
    why_model: str,
    signals: Signals,
    evidence: Evidence,
    minutes: Sequence[Minute],
    more: Iterable[Caution] = (),
) -> Night:
    """The night with its warnings, and without a reading if one of them bars it.

    Args:
        more: What the caller has to add, such as a log's damaged lines.
    """
    night = Night(
        # A file name in another encoding reaches Python with surrogates, which cannot be written.
        name=name.encode(errors="replace").decode(),
        minutes=tuple(minutes),
        bundle=bundle,
        why_model=why_model,
        fallback=None,
        warnings=(),
        no_reading_because=None,
        recording=recording,
        beat_times_s=signals.beats_s,
        faults=signals.faults,
        events=evidence.findings.events,
        findings=evidence.findings,
    )
    notes = []
    if conflict := disagreement(night, evidence.logits):
        low = night.summary.reading == "few"
        notes.append(Caution(conflict, "the signals disagree" if low else None))
    elif warning := shallow_events(night, evidence.logits, signals.sensors.saturation):
        notes.append(Caution(warning, "it may hold events too shallow to count"))
    notes = [
        *cautions.doubt_cautions(night, signals.doubts),
        *cautions.signal_cautions(night.minutes),
        *notes,
        *clock_cautions(night),
        *lost_signal.beat_cautions(night),
        *lost_signal.sensor_cautions(night),
        *lost_signal.lead_cautions(night),
        *more,
        *cautions.testing_cautions(night),
        *cautions.origin_cautions(night.recording, night.bundle),
    ]
    return replace(
        night,
        warnings=tuple(dict.fromkeys([*(note.text for note in notes), *night.recording.warnings])),
        no_reading_because=next((note.bars_reading for note in notes if note.bars_reading), None),
        disagreement=conflict,
    )
