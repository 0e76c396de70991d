"""However a table is written, the same values come back; however it is damaged, nothing crashes."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from apnea_tf import InputError, read_recording
from apnea_tf.readers.text import decoding, reader

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)

CLOCKS = {
    "time": lambda t: f"{t:.6f}",
    "Time (ms)": lambda t: f"{5000 + 1000 * t:.3f}",
    "timestamp": lambda t: str(1_710_892_795 * 10**9 + round(t * 1e9)),
    "datetime": lambda t: (datetime(2024, 12, 31, 23, 59, 58) + timedelta(seconds=t)).isoformat(),
}


@st.composite
def writers(draw):
    """A function from a preamble, headings and rows of cells to the bytes of a file."""
    separator = draw(st.sampled_from([",", ";", "\t", "|", ", ", "   "]))
    quote = draw(st.sampled_from(["", "", '"']))
    decimal = draw(st.sampled_from(".," if quote or "," not in separator else "."))
    trailing, last_end, blank_rows = draw(st.tuples(*[st.booleans()] * 3))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    case = draw(st.sampled_from([str, str.lower, str.upper]))
    comment = draw(st.sampled_from(["", "# ", "% ", "// "]))
    encoding = draw(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    )

    def line(cells):
        return separator.join(quote + cell + quote for cell in cells) + separator * trailing

    def write(preamble, headings, rows):
        lines = [comment + case(text) for text in ["Patient: Zoë Byron, 54", *preamble]]
        lines += [line(map(case, headings))] if headings else []
        for index, row in enumerate(rows):
            lines.append(line(cell.replace(".", decimal) for cell in row))
            if blank_rows and index % 37 == 2:
                lines.append(separator * (len(row) - 1))
        return (end.join(lines) + end * last_end).encode(encoding)

    return write


@pytest.fixture(scope="module")
def read_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("properties") / "night.txt"

    def read(content, **options):
        path.write_bytes(content)
        return read_recording(path, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "_BLOCK_CHARACTERS", 1500)
        patch.setattr(reader, "_HEAD_CHARACTERS", 4000)
        yield read


@seeded
@given(
    write=writers(),
    fs=st.sampled_from([100, 128, 250, 500]),
    source=st.sampled_from(["flag", "preamble", *CLOCKS]),
    unit=st.sampled_from([("mV", 1), ("uV", 1000), ("V", 0.001)]),
    gap=st.integers(0, 5000),
)
def test_an_ecg_comes_back(read_bytes, make_ecg, write, fs, source, unit, gap):
    numbers = np.arange(300)
    numbers[170:] += gap * (source in CLOCKS)
    values = np.round(make_ecg(numbers / fs), 3)
    headings, rows = [f"ECG [{unit[0]}]"], [[f"{value * unit[1]:.6f}"] for value in values]
    if source in CLOCKS:
        headings = [source, *headings]
        rows = [[CLOCKS[source](n / fs), *row] for n, row in zip(numbers, rows, strict=True)]
    content = write([f"Sampling rate: {fs} Hz"] * (source == "preamble"), headings, rows)
    recording = read_bytes(content, fs=fs if source == "flag" else None)

    expected = np.full(numbers[-1] + 1, np.nan)
    expected[numbers] = values
    assert recording.channels["ecg"].fs == fs
    assert_allclose(recording.channels["ecg"].samples, expected, atol=1e-5)
    assert "byron" not in repr(recording).lower()


@seeded
@given(
    write=writers(),
    seed=st.integers(0, 99),
    headed=st.booleans(),
    in_seconds=st.booleans(),
    clock=st.sampled_from([None, *CLOCKS]),
)
def test_intervals_come_back(read_bytes, make_intervals, write, seed, headed, in_seconds, clock):
    intervals = make_intervals(120, seed)
    ends_s = np.cumsum(intervals) / 1000
    headings, rows = ["RR"], [[str(ms / 1000 if in_seconds else ms)] for ms in intervals]
    if clock:
        headings = [clock, *headings]
        rows = [[CLOCKS[clock](end), *row] for end, row in zip(ends_s, rows, strict=True)]
    recording = read_bytes(write([], headings * headed, rows))
    assert_allclose(recording.beat_times_s, [0, *ends_s], atol=1e-6)


@seeded
@given(write=writers(), seed=st.integers(0, 99), headed=st.booleans())
def test_beat_times_come_back(read_bytes, make_intervals, write, seed, headed):
    beats_s = np.cumsum(make_intervals(120, seed)) / 1000
    content = write([], ["Beat time"] * headed, [[f"{beat:.3f}"] for beat in beats_s])
    assert_allclose(read_bytes(content).beat_times_s, beats_s)


@settings(seeded, max_examples=250)
@given(
    heading=st.sampled_from(["ecg", "rr", "value"]),
    clock=st.sampled_from([None, *CLOCKS]),
    count=st.sampled_from([1, 2, 3, 8, 60]),
    step_s=st.sampled_from([0, 0.01, 0.9]),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.text('0919-.,;:e"#\n\t x', max_size=5)),
        max_size=4,
    ),
    kind=st.sampled_from([None, "ecg", "rr", "beats"]),
    fs=st.sampled_from([None, 100]),
)
@pytest.mark.filterwarnings("error")
def test_damage_gives_a_sound_recording_or_a_refusal(
    read_bytes, heading, clock, count, step_s, edits, kind, fs
):
    text = f"{clock},{heading}\n" if clock else f"{heading}\n"
    for index in range(count):
        text += (f"{CLOCKS[clock](index * step_s)}," if clock else "") + f"{880 + index * 7 % 40}\n"
    for place, removed, inserted in edits:
        at = int(place * len(text))
        text = text[:at] + inserted + text[at + removed :]
    with suppress(InputError):
        recording = read_bytes(text.encode(), kind=kind, fs=fs)
        assert 0 < recording.duration_s <= 31 * 86_400
        if recording.beat_times_s is None:
            assert recording.channels["ecg"].duration_s == recording.duration_s
        else:
            assert recording.beat_times_s[0] >= 0
            assert (np.diff(recording.beat_times_s) > 0).all()
