"""From the options of `apnea-tf stream` to a plan: what each line holds, and what scores it."""

from dataclasses import dataclass
from typing import get_args

from apnea_tf.errors import InputError
from apnea_tf.readers.limits import MAX_RATE_HZ, MIN_ECG_RATE_HZ
from apnea_tf.recording import ChannelName
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle
from apnea_tf.scoring.streaming.minutes import IntervalStream, MinuteStream, SampleStream

LEFT_OUT, COUNT = "_", "count"
_LEAST_SENSOR_RATE_HZ = 1


@dataclass(frozen=True, eq=False)
class Plan:
    """With `logged`, the stream keeps each minute's beats and SpO2 until they are taken."""

    columns: tuple[str, ...]
    bundle: Bundle
    stream: MinuteStream
    logged: bool = False
    lines_per_s: float = 1.0

    @property
    def signals(self) -> list[str]:
        """The columns that are scored."""
        return [name for name in self.columns if name not in (LEFT_OUT, COUNT)]


def plan(
    kind: str, fs: float | None, columns: str | None, model: str | None, *, logged: bool = False
) -> Plan:
    """Check the options against each other, and load the model."""
    bundle = load_bundle(model or DEFAULT_BUNDLE)
    if columns:
        names = tuple(name.strip().lower() for name in columns.split(","))
    elif kind == "rr":
        names = ("rr",)
    else:  # A bundle with branches does without its sensors.
        names = ("ecg", *(() if bundle.branches else bundle.sensors))
    signals = _signals(names, intervals=kind == "rr" or "rr" in names)
    if "rr" in signals:
        intervals = IntervalStream(bundle, None, signals, keep_signals=logged)
        return Plan(names, bundle, intervals, logged)
    if fs is None:
        raise InputError("give the sampling rate with --fs HZ, or --kind rr for intervals")
    least = MIN_ECG_RATE_HZ if "ecg" in signals else _LEAST_SENSOR_RATE_HZ
    if not least <= fs <= MAX_RATE_HZ:
        raise InputError(f"--fs {fs:g}: must be from {least} to {MAX_RATE_HZ} Hz")
    return Plan(names, bundle, SampleStream(bundle, fs, signals, keep_signals=logged), logged, fs)


def plan_for_strap(model: str | None, *, logged: bool = False) -> Plan:
    """As `plan`, for a Bluetooth strap, whose intervals are known to be in seconds."""
    bundle = load_bundle(model or DEFAULT_BUNDLE)
    return Plan(("rr",), bundle, IntervalStream(bundle, 1.0, keep_signals=logged), logged)


def _signals(names: tuple[str, ...], *, intervals: bool) -> list[str]:
    allowed = ("rr", "spo2") if intervals else get_args(ChannelName)
    used = [name for name in names if name != LEFT_OUT]
    signals = [name for name in used if name != COUNT]
    enough = "rr" in signals if intervals else bool(signals)
    if not enough or len(set(used)) < len(used) or not set(signals) <= set(allowed):
        raise InputError(
            f"--columns {','.join(names)}: must name {'rr' if intervals else 'a signal'}, and each "
            f"column once, out of {', '.join(allowed)}, {COUNT} and {LEFT_OUT}"
        )
    return signals
