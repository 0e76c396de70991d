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


def signals_read(bundle: Bundle | None) -> tuple[str, ...]:
    """`BEATS` and the sensors, as far as a bundle reads them. An unknown one may read them all."""
    if bundle is None:
        return (BEATS, *SENSORS)
    return (*([BEATS] if BEATS in bundle.networks else []), *bundle.sensors)


def runnable(bundle: Bundle, signals: Collection[str]) -> list[FeatureSettings]:
    """The features of those of a bundle's networks that can run on these signals."""
    kinds = (network.manifest.features for network in bundle.networks.values())
    return [kind for kind in kinds if can_run(kind, signals)]


def can_run(settings: FeatureSettings, signals: Collection[str]) -> bool:
    """Whether a network has its input among `signals`: channels, and `BEATS` for beat times."""
    return not _missing(settings, signals)


def can_rescore(bundle: Bundle, kept: Recording) -> bool:
    """Whether the beats and the values by the second that a log keeps let a bundle run again."""
    kinds = [network.manifest.features for network in bundle.networks.values()]
    return not any("ecg" in kind.needs for kind in kinds) and bool(
        runnable(bundle, signals_of(kept))
    )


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
    if runnable(bundle, signals):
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
    sensors = settings.sensor_inputs
    absent = [CHANNEL_WORDS[name] for name in sensors if name not in signals]
    if not settings.needs_every_sensor:
        absent = [" or ".join(absent)] if absent and len(absent) == len(sensors) else []
    if "ecg" in settings.needs and "ecg" not in signals:
        absent.insert(0, "ECG")
    elif settings.reads_heart and BEATS not in signals:
        absent.insert(0, "an ECG or beat times")
    return " and ".join(absent)
