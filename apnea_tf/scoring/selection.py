"""Which signals a bundle reads, and whether a recording has enough of them."""

from collections.abc import Collection

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features import FeatureSettings
from apnea_tf.recording import CHANNEL_WORDS, Recording
from apnea_tf.scoring.bundle import Bundle

BEATS = "beats"
"""The heart's signal, whether it comes as beat times or as an ECG."""
SENSORS = ("spo2", "resp_n", "resp_c", "resp_a")
SIGNAL_WORDS = {BEATS: "heartbeats", **CHANNEL_WORDS}


def networks_of(bundle: Bundle) -> dict[str, Bundle]:
    """Each of a bundle's networks by its source. The bundle's own counts as the beats'."""
    return {BEATS: bundle, **bundle.branches}


def sensors_read(settings: FeatureSettings) -> tuple[str, ...]:
    """The channels, other than the ECG, that one network reads."""
    return settings.sensor_inputs


def reads_heart(settings: FeatureSettings) -> bool:
    """Whether one network reads beats or an ECG."""
    return settings.reads_heart


def sensors_of(bundle: Bundle) -> tuple[str, ...]:
    """The channels, other than the ECG, that any of a bundle's networks reads."""
    networks = networks_of(bundle).values()
    return tuple(name for own in networks for name in sensors_read(own.manifest.features))


def can_run(settings: FeatureSettings, signals: Collection[str]) -> bool:
    """Whether a network has its input among `signals`: channels, and `BEATS` for beat times."""
    return not _missing(settings, signals)


def signals_of(recording: Recording) -> set[str]:
    """The names of a recording's channels, and `BEATS` if it has an ECG or beat times."""
    has_beats = recording.beat_times_s is not None or "ecg" in recording.channels
    return {*recording.channels, *([BEATS] if has_beats else [])}


def check_scores_minutes(bundle: Bundle) -> None:
    """Refuse a model of seconds."""
    step_s = bundle.manifest.features.step_s
    if step_s != 60:
        raise InputError(f"{bundle.folder}: this model scores steps of {step_s} s, not minutes")


def check_signals(bundle: Bundle, name: str, signals: Collection[str]) -> None:
    """Refuse the recording `name` unless its `signals` let one of the bundle's networks run."""
    if any(can_run(own.manifest.features, signals) for own in networks_of(bundle).values()):
        return
    if not signals:
        raise MissingInputError(
            f"{name}: has neither an ECG nor beat times, and no SpO2 or breathing signal"
        )
    found = ", ".join(SIGNAL_WORDS.get(s, s) for s in sorted(signals) if s != BEATS)
    raise MissingInputError(
        f"{name}: model {bundle.name} needs {_missing(bundle.manifest.features, signals)}, "
        f"but the file has {found or 'only beat times'}"
    )


def _missing(settings: FeatureSettings, signals: Collection[str]) -> str:
    """In words. Raw windows need all their channels, and a series any one of its sensors."""
    sensors = sensors_read(settings)
    absent = [CHANNEL_WORDS[name] for name in sensors if name not in signals]
    if not settings.needs_every_sensor:
        absent = [" or ".join(absent)] if absent and len(absent) == len(sensors) else []
    if "ecg" in settings.needs and "ecg" not in signals:
        absent.insert(0, "ECG")
    elif reads_heart(settings) and BEATS not in signals:
        absent.insert(0, "an ECG or beat times")
    return " and ".join(absent)


ASKED_FOR = "It was asked for by name."
BY_DEFAULT = "It is the default, and reads whichever sensors work."
