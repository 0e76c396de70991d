"""A made ECG at given beat times, for running waveform models where only the beats are known.

Nothing here reads a label. The waveform says two things about the night: its rhythm, and its
breathing where a belt or airflow was recorded. Its shape drifts through the same range of shapes
for everyone, so that a model cannot tell whose it is.
"""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnea_tf.datasets.records import Record
from apnea_tf.errors import MissingInputError
from apnea_tf.recording import Channel, Recording
from apnea_tf.signals.filters import bridge_gaps, resample

ECG_FS = 100
_PHASES = 64  # a beat is placed to this fraction of a sample
_BEATS_AT_ONCE = 4096
_SLOW_FS = 10
_SHAPE_S = 600.0  # A beat's shape passes from one draw to the next in this time.
_BREATHING = ("resp_c", "resp_a", "resp_n")  # The first that a record has moves its ECG.
# For a breathing signal of one standard deviation: the change in log size, and of the baseline.
_BREATH_SIZE, _BREATH_MV = 0.1, 0.04
_DEEPEST_BREATH = 3.0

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
    breathing: Channel | None = None,
    t_wave: Channel | None = None,
) -> NDArray[np.float32]:
    """One upright lead in mV, with an R peak at each beat time.

    Args:
        seed: Chooses the noise, and the course of the P, Q, R, S and T waves' sizes and shapes.
        noise: Samples in mV at `fs`, such as recorded muscle noise, added over and over.
        hiss_mv: The standard deviation of white noise.
        wander_mv: The standard deviation of the baseline. At 0 it does not breathe either.
        breathing: A belt or airflow, in any unit, which each beat's size and the baseline follow.
            Without one the breaths are steady.
        t_wave: A factor on the T wave's height through the night. Below 0 the wave is inverted.
    """
    count = round(duration_s * fs)
    beats = np.asarray(beat_times_s, np.float64)
    beats = np.sort(beats[(beats >= 0) & (beats < duration_s)])
    shapes, night = np.random.default_rng(seed), np.random.default_rng([seed, count])
    slow_s = np.arange(int(duration_s * _SLOW_FS) + 2) / _SLOW_FS
    breath = _steady_breath(night, slow_s) if breathing is None else _breath(breathing, slow_s)
    swell = np.exp(_BREATH_SIZE * np.interp(beats, slow_s, breath))
    rr_s = np.diff(beats, prepend=beats[:1] - 1).clip(0.3, 1.5)
    t_swell = swell
    if t_wave is not None:
        factor = np.interp(beats * t_wave.fs, np.arange(len(t_wave.samples)), t_wave.samples)
        t_swell = swell * factor

    ecg = night.standard_normal(count, np.float32)
    ecg *= hiss_mv
    for knot in range(int(duration_s / _SHAPE_S) + 2):
        share = 1 - np.abs(beats / _SHAPE_S - knot)
        near = share > 0
        _add_beats(ecg, fs, shapes, *(each[near] for each in (beats, rr_s, share, swell, t_swell)))
    if wander_mv:
        baseline = wander_mv * smooth_noise(night, slow_s, duration_s, 3.0) + _BREATH_MV * breath
        ecg += np.interp(np.arange(count) / fs, slow_s, baseline)
    if noise is not None:
        ecg += np.resize(np.asarray(noise, np.float32).ravel(), count)
    return ecg


def with_rendered_ecg(record: Record) -> Record:
    """The same night with an ECG rendered at its annotated beats, and marked as rendered.

    The ECG breathes with the night's chest belt, or else its abdominal belt or airflow.
    """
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
    source = next((name for name in _BREATHING if name in record.channels), "")
    recording = record.load(wanted - {"ecg"} | ({source} if "ecg" in wanted else set()))
    channels = {name: channel for name, channel in recording.channels.items() if name in wanted}
    if "ecg" in wanted:
        assert recording.beat_times_s is not None
        ecg = render_ecg(
            recording.beat_times_s,
            recording.duration_s,
            seed=zlib.crc32(f"{record.cohort}/{record.name}".encode()),
            breathing=recording.channels.get(source),
        )
        channels["ecg"] = Channel(ecg, ECG_FS, "mV", "rendered ECG")
    return replace(recording, channels=channels, origin="rendered")


def _steady_breath(rng: np.random.Generator, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    rate_hz = 0.25 + 0.03 * smooth_noise(rng, times_s, times_s[-1], _SHAPE_S)
    breaths = np.cumsum(rate_hz) / _SLOW_FS + 0.5 * smooth_noise(rng, times_s, times_s[-1], 20.0)
    return np.sqrt(2) * np.sin(2 * np.pi * breaths)


def _breath(channel: Channel, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The channel about its level of the minute, over the spread of the night's median minute."""
    from scipy.ndimage import uniform_filter1d

    samples = resample(bridge_gaps(channel.samples)[0], channel.fs, _SLOW_FS)[: len(times_s)]
    minute = 60 * _SLOW_FS
    swing = samples - uniform_filter1d(samples, minute)
    spreads = [
        part.std() for part in np.split(swing, range(minute, len(swing), minute)) if len(part)
    ]
    usual = np.median(spreads) if spreads else 0.0
    if usual <= 1e-6 * np.abs(samples).max(initial=0):  # flat, but for rounding
        return np.zeros(len(times_s))
    breath = _DEEPEST_BREATH * np.tanh(swing / (_DEEPEST_BREATH * usual))
    return np.pad(breath, (0, len(times_s) - len(breath)))


def _add_beats(
    ecg: NDArray[np.float32],
    fs: float,
    rng: np.random.Generator,
    beats: NDArray[np.float64],
    rr_s: NDArray[np.float64],
    share: NDArray[np.float64],
    swell: NDArray[np.float64],
    t_swell: NDArray[np.float64],
) -> None:
    """Draw a shape, and add its `share` of each beat."""
    pick = rng.uniform
    r_mv, width_s = pick(0.7, 1.8), pick(0.010, 0.014)
    p_q_and_r = [
        (-pick(0.14, 0.19), pick(0.020, 0.028), pick(0.06, 0.14)),
        (-2.6 * width_s, 0.8 * width_s, -pick(0.03, 0.15)),
        (0.0, width_s, 1.0),
    ]
    s_wave = [(2.8 * width_s, width_s, -pick(0.08, 0.35))]
    t_wave, t_delay_s = [(0.0, pick(0.040, 0.060), pick(0.12, 0.32))], pick(0.25, 0.30)
    _add_waves(ecg, fs, beats, r_mv * share * swell, p_q_and_r)
    # The S wave does not swell with the rest, so a breath changes the shape as well as the size.
    _add_waves(ecg, fs, beats, r_mv * share, s_wave)
    # The QT interval grows with the square root of RR (Bazett).
    _add_waves(ecg, fs, beats + t_delay_s * np.sqrt(rr_s), r_mv * share * t_swell, t_wave)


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
