"""A made ECG at given beat times, for running waveform models where only the beats are known.

Nothing here reads a label. The rhythm is all that the waveform says about the night: its shape,
its breathing and its noise come from the seed.
"""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.datasets.records import Record
from apnea_tf.errors import MissingInputError
from apnea_tf.recording import Channel, Recording

ECG_FS = 100
_PHASES = 64  # a beat is placed to this fraction of a sample
_BEATS_AT_ONCE = 4096
_SLOW_FS = 10

# A wave is a Gaussian: its centre (s from the R peak), width (s) and height (R peak = 1).
_Wave = tuple[float, float, float]


def render_ecg(
    beat_times_s: ArrayLike,
    duration_s: float,
    fs: float = ECG_FS,
    seed: int = 0,
    *,
    noise: ArrayLike | None = None,
    hiss_mv: float = 0.01,
    wander_mv: float = 0.05,
) -> NDArray[np.float32]:
    """One upright lead in mV, with an R peak at each beat time.

    Args:
        seed: Chooses the person: the size and shape of the P, Q, R, S and T waves.
        noise: Samples in mV at `fs`, such as recorded muscle noise, added over and over.
        hiss_mv: The standard deviation of white noise.
        wander_mv: The standard deviation of the baseline.
    """
    count = round(duration_s * fs)
    beats = np.asarray(beat_times_s, np.float64)
    beats = np.sort(beats[(beats >= 0) & (beats < duration_s)])
    person, night = np.random.default_rng(seed), np.random.default_rng([seed, count])
    pick = person.uniform
    r_mv, width_s = pick(0.7, 1.8), pick(0.010, 0.014)
    p_and_qrs = [
        (-pick(0.14, 0.19), pick(0.020, 0.028), pick(0.06, 0.14)),
        (-2.6 * width_s, 0.8 * width_s, -pick(0.03, 0.15)),
        (0.0, width_s, 1.0),
        (2.8 * width_s, width_s, -pick(0.08, 0.35)),
    ]
    t_wave, t_delay_s = [(0.0, pick(0.040, 0.060), pick(0.12, 0.32))], pick(0.25, 0.30)

    breaths = pick(0.2, 0.3) * beats + 0.5 * smooth_noise(night, beats, duration_s, 20.0)
    sizes = r_mv * (1 + pick(0.03, 0.10) * np.sin(2 * np.pi * breaths))
    rr_s = np.diff(beats, prepend=beats[:1] - 1).clip(0.3, 1.5)

    ecg = night.standard_normal(count, np.float32)
    ecg *= hiss_mv
    _add_waves(ecg, fs, beats, sizes, p_and_qrs)
    # The QT interval grows with the square root of RR (Bazett).
    _add_waves(ecg, fs, beats + t_delay_s * np.sqrt(rr_s), sizes, t_wave)
    if wander_mv:
        slow_s = np.arange(int(duration_s * _SLOW_FS) + 2) / _SLOW_FS
        wander = wander_mv * smooth_noise(night, slow_s, duration_s, 3.0)
        ecg += np.interp(np.arange(count) / fs, slow_s, wander)
    if noise is not None:
        ecg += np.resize(np.asarray(noise, np.float32).ravel(), count)
    return ecg


def with_rendered_ecg(record: Record) -> Record:
    """The same night with an ECG rendered at its annotated beats, and marked as rendered."""
    if record.origin != "real":
        return record
    if not record.has_beats:
        raise MissingInputError(f"{record.cohort}/{record.name}: no beat times to render an ECG at")
    return replace(
        record,
        reader=partial(_read_rendered, record),
        channels=record.channels | {"ecg"},
        origin="rendered",
    )


def _read_rendered(record: Record, wanted: frozenset[str]) -> Recording:
    recording = record.load(wanted - {"ecg"})
    channels = dict(recording.channels)
    if "ecg" in wanted:
        assert recording.beat_times_s is not None
        seed = zlib.crc32(record.subject.encode())
        ecg = render_ecg(recording.beat_times_s, recording.duration_s, seed=seed)
        channels["ecg"] = Channel(ecg, ECG_FS, "mV", "rendered ECG")
    return replace(recording, channels=channels, origin="rendered")


def _add_waves(
    ecg: NDArray[np.float32],
    fs: float,
    times_s: NDArray[np.float64],
    sizes: NDArray[np.float64],
    waves: list[_Wave],
) -> None:
    first = int(min(centre - 4 * width for centre, width, _ in waves) * fs) - 1
    last = int(max(centre + 4 * width for centre, width, _ in waves) * fs) + 2
    offsets = np.arange(first, last + 1)
    lag_s = (offsets - np.arange(_PHASES)[:, None] / _PHASES) / fs
    shapes = np.sum([h * np.exp(-0.5 * ((lag_s - c) / w) ** 2) for c, w, h in waves], axis=0)
    samples, phases = np.divmod(np.rint(times_s * fs * _PHASES).astype(np.int64), _PHASES)
    for start in range(0, len(times_s), _BEATS_AT_ONCE):
        part = slice(start, start + _BEATS_AT_ONCE)
        at = samples[part, None] + offsets
        inside = (at >= 0) & (at < len(ecg))
        heights = (shapes[phases[part]] * sizes[part, None]).astype(np.float32)
        np.add.at(ecg, at[inside], heights[inside])


def smooth_noise(
    rng: np.random.Generator, times_s: NDArray[np.float64], duration_s: float, knot_s: float
) -> NDArray[np.float64]:
    """Smooth noise of about unit size that takes a new course every `knot_s`."""
    knots = rng.standard_normal(int(duration_s / knot_s) + 3)
    index, fraction = np.divmod(times_s / knot_s, 1)
    here, ahead = knots[index.astype(np.intp)], knots[index.astype(np.intp) + 1]
    return here + (ahead - here) * fraction**2 * (3 - 2 * fraction)
