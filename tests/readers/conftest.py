import numpy as np
import pytest

from apnea_tf import InputError, read_recording


@pytest.fixture(scope="session")
def make_ecg():
    """An ECG-like wave in mV, as a function of time: a spike and a hump about every 0.9 s."""

    def make(times_s, seed=0):
        rng = np.random.default_rng(seed)
        beats_s = np.cumsum(rng.normal(0.9, 0.03, int(np.max(times_s) / 0.8) + 3)) - 1.3
        since = times_s - beats_s[np.searchsorted(beats_s, times_s + 0.2) - 1]
        wave = np.exp(-((since / 0.018) ** 2)) + 0.25 * np.exp(-(((since - 0.25) / 0.05) ** 2))
        return wave + 0.06 * np.sin(2 * np.pi * 0.3 * times_s) - 0.1

    return make


@pytest.fixture(scope="session")
def make_intervals():
    """RR intervals in whole milliseconds, with the slow swing of apnea."""

    def make(count, seed=0, mean=950):
        rng = np.random.default_rng(seed)
        swing = 90 * np.sin(2 * np.pi * np.arange(count) / 50)
        return np.round(mean + swing + rng.normal(0, 30, count)).astype(int)

    return make


@pytest.fixture
def read_lines(tmp_path):
    """Write the lines to a file and read it."""

    def read(*parts, encoding="utf-8", end="\n", **options):
        lines = [line for part in parts for line in ([part] if isinstance(part, str) else part)]
        path = tmp_path / "night.csv"
        path.write_bytes(("\n".join(map(str, lines)) + end).encode(encoding))
        return read_recording(path, **options)

    return read


@pytest.fixture
def refusal(read_lines):
    """The one line with which the lines are refused."""

    def refuse(*parts, **options):
        with pytest.raises(InputError) as caught:
            read_lines(*parts, **options)
        message = str(caught.value)
        assert message.count("night.csv: ") == 1
        assert "\n" not in message
        return message

    return refuse
