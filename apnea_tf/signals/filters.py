"""Zero-phase filters and resampling for waveforms. None of them shifts a signal in time."""

import numpy as np
from numpy.typing import NDArray

_ORDER = 4
_ANTI_ALIAS_ORDER = 8
_ANTI_ALIAS_FRACTION = 0.45  # of the new rate
_NOTCH_QUALITY = 30.0


def bridge_gaps(samples: NDArray[np.floating]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Draw lines over bad samples, which a filter would spread, and say where they were."""
    bridged = samples.astype(np.float64)
    bad = ~np.isfinite(bridged)
    if bad.all():
        bridged[:] = 0
    elif bad.any():
        bridged[bad] = np.interp(np.flatnonzero(bad), np.flatnonzero(~bad), bridged[~bad])
    return bridged, bad


def band_pass(
    samples: NDArray[np.float64], fs: float, low_hz: float, high_hz: float, order: int = _ORDER
) -> NDArray[np.float64]:
    """A Butterworth filter, forward and back. An edge at 0, or from Nyquist up, is left open."""
    edges = [(low_hz, "highpass"), (high_hz, "lowpass")]
    edges = [(hz, kind) for hz, kind in edges if 0 < hz < fs / 2]
    if not edges or len(samples) < 2:
        return samples
    from scipy.signal import butter, sosfiltfilt

    sections = np.vstack([butter(order, hz, kind, fs=fs, output="sos") for hz, kind in edges])
    # SciPy's own padding is a few samples, in which a 0.05 Hz high-pass cannot settle.
    padding = min(len(samples) - 1, int(3 * fs / edges[0][0]) + 30)
    return sosfiltfilt(sections, samples, padtype="even", padlen=padding)


def notch(samples: NDArray[np.float64], fs: float, mains_hz: float) -> NDArray[np.float64]:
    """Remove mains hum where it appears at this rate: 60 Hz sampled at 100 Hz lies at 40 Hz."""
    seen_hz = abs(mains_hz - fs * round(mains_hz / fs))
    if seen_hz == 0 or len(samples) < 2:
        return samples
    from scipy.signal import filtfilt, iirnotch

    # A notch exactly at Nyquist has its poles on the unit circle.
    b, a = iirnotch(min(seen_hz, 0.499 * fs), _NOTCH_QUALITY, fs=fs)
    return filtfilt(b, a, samples, padlen=min(len(samples) - 1, int(fs)))


def resample(samples: NDArray[np.float64], fs: float, new_fs: float) -> NDArray[np.float64]:
    """The same stretch of time at another rate.

    A spline is read at the exact new times. A polyphase filter needs a ratio of small integers,
    and rounding a device's 130.03 Hz to one would put the end of a night seconds out.
    """
    if fs == new_fs:
        return samples
    count = round(len(samples) * new_fs / fs)
    if count == 0:
        return np.zeros(0)
    from scipy.ndimage import affine_transform

    if new_fs < fs:
        samples = band_pass(samples, fs, 0, _ANTI_ALIAS_FRACTION * new_fs, _ANTI_ALIAS_ORDER)
    return affine_transform(samples, [[fs / new_fs]], output_shape=(count,), mode="nearest")
