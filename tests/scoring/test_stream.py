import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from apnea_tf import Channel, InputError, Recording, score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.features import BeatSeries, RawWindows, RRAmplitude
from apnea_tf.scoring.bundle import (
    DEFAULT_BUNDLE,
    Manifest,
    load_bundle,
    model_digest,
    shipped_bundles,
    write_bundle,
)
from apnea_tf.scoring.streaming import session
from apnea_tf.scoring.streaming.lines import LineParser
from apnea_tf.scoring.streaming.minutes import IntervalStream, SampleStream

SHORT_SIGHTED = BeatSeries(past_minutes=1, future_minutes=1)


@pytest.fixture(scope="module")
def night():
    """Half an hour with every channel at 100 Hz, and the lead off in minute 12."""
    night = simulate_night(3, 30)
    clock = np.arange(180_000) / 100
    channels = {
        name: Channel(channel.samples[(clock * channel.fs + 1e-6).astype(int)], 100)
        for name, channel in night.channels.items()
    }
    channels["ecg"].samples[72_000:78_000] = 0
    return replace(night, channels=channels)


@pytest.fixture
def touchy_bundle(tmp_path, linear_tflite):
    """A model that every value of its window sways, so a stream cannot match it by luck."""

    def make(features=SHORT_SIGHTED):
        weights = np.random.default_rng(0).normal(size=features.window_shape)
        tflite = linear_tflite(weights / np.sqrt(weights.size))
        fields = {"name": "touchy", "output": "logit", "origin": "simulated"}
        manifest = Manifest(features=features, sha256=model_digest(tflite), **fields)
        return write_bundle(tmp_path / "touchy", manifest, tflite)

    return make


def as_text(values):
    return "".join(f"{value:.3f}\n" for value in values).encode()


def streamed(events, bundle, kind="ecg", columns=None):
    plan = session.plan(kind, 100, columns, str(bundle.folder))
    return list(session.minutes_of(events, LineParser("test", len(plan.columns)), plan))


def assert_alike(ours, theirs, within=1e-3):
    assert [(m.start_s, m.reason, m.model) for m in ours] == [
        (m.start_s, m.reason, m.model) for m in theirs
    ]
    ours, theirs = (np.array([m.probability for m in side], float) for side in (ours, theirs))
    assert np.nanstd(theirs) > 10 * within
    np.testing.assert_allclose(ours, theirs, atol=within)


@pytest.mark.parametrize(
    "features",
    [
        BeatSeries(),
        BeatSeries(past_minutes=1, future_minutes=1, sensors=("resp_a", "spo2")),
        RRAmplitude(),
        RawWindows(channels=("ecg", "resp_a", "resp_n"), ecg_highpass_hz=0.5, resp_highpass_hz=0.1),
    ],
    ids=["beats", "sensors", "rr_amplitude", "raw"],
)
def test_stream_equals_score(night, touchy_bundle, features):
    bundle = touchy_bundle(features)
    stream = SampleStream(bundle, 100, list(night.channels))
    rows = np.stack([channel.samples for channel in night.channels.values()], axis=1)
    minutes = stream.push(rows) + stream.finish()
    assert_alike(minutes, score(replace(night, beat_times_s=None), bundle).minutes)
    assert [m.start_s for m in minutes if m.label == "?"] == [720]


def test_where_the_bytes_are_cut_does_not_matter(night, touchy_bundle):
    bundle, text = touchy_bundle(), as_text(night.channels["ecg"].samples[:48_000])
    text = b"ecg [mV]\r\n" + text.replace(b"\n", b"\r\n")
    cuts = np.sort(np.random.default_rng(0).integers(len(text), size=3000))
    pieces = [text[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    whole = streamed([text], bundle)
    assert len(whole) == 8 and streamed(pieces, bundle) == whole


def test_a_minute_comes_after_exactly_the_stated_delay(night):
    stream, ecg = SampleStream(load_bundle(DEFAULT_BUNDLE), 100), night.channels["ecg"].samples
    needed = 100 * (60 + stream.delay_s)
    assert stream.push(ecg[: needed - 1]) == []
    assert [minute.start_s for minute in stream.push(ecg[needed - 1 : needed])] == [0]


def test_every_shipped_model_decides_within_ten_minutes():
    bundles = shipped_bundles()
    assert bundles
    for bundle in bundles:
        assert session.plan("ecg", 100, None, bundle.name).stream.delay_s <= 600, bundle.name


def test_garbled_lines_do_not_shift_time(night, touchy_bundle):
    bundle, text = touchy_bundle(), as_text(night.channels["ecg"].samples[:36_000])
    lines = text.split(b"\n")
    junk = [b"1.2.3", b"\xff\xfe\x00", b"!", b"9" * 5000, b"1e300", b"0.1 0.2", b"leads off"]
    for index in range(50, 36_000, 1201):
        lines[index] = junk[index % len(junk)]
    assert_alike(streamed([b"\n".join(lines)], bundle), streamed([text], bundle), within=0.002)


def test_detection_comes_back_after_flat_line_rail_noise_and_nan(night, touchy_bundle):
    ecg = night.channels["ecg"].samples[:42_000].reshape(7, -1).copy()
    ecg[1], ecg[3], ecg[5] = 0, np.random.default_rng(0).choice([-5, 5], 6000), np.nan
    reasons = [minute.reason for minute in streamed([as_text(ecg.ravel())], touchy_bundle())]
    assert reasons == [None, "flat", None, "clipped", None, "no signal", None]


def test_a_column_can_be_left_out_but_not_overlooked(night, touchy_bundle):
    bundle, text = touchy_bundle(), as_text(night.channels["ecg"].samples[:12_000])
    stamped = b"".join(b"12:00:01," + line for line in text.splitlines(keepends=True))
    assert streamed([stamped], bundle, columns="_,ecg") == streamed([text], bundle)
    with pytest.raises(InputError, match="2 columns, not 1"):
        streamed([stamped], bundle)


@pytest.mark.parametrize("unit", [1, 1000])
def test_intervals_equal_score(night, touchy_bundle, unit):
    bundle, intervals_s = touchy_bundle(), np.diff(night.beat_times_s).round(3)
    beats_s = np.cumsum([0, *intervals_s])
    expected = score(Recording("rr", beats_s[-1], beat_times_s=beats_s), bundle).minutes
    assert_alike(streamed([b"RR\n" + as_text(unit * intervals_s)], bundle, "rr"), expected)


def test_lost_intervals_and_silences_take_their_time(touchy_bundle):
    stream = IntervalStream(touchy_bundle())
    stream.push([800] * 10 + [np.nan, 800_800, -1] + [800] * 10)
    assert stream.duration_s == pytest.approx(23 * 0.8)
    stream.skip(10)
    stream.push([12_000, 800])  # The strap, too, counted the silence.
    assert stream.duration_s == pytest.approx(24 * 0.8 + 12)


def test_a_list_with_dropouts_and_garbled_lines_is_streamed_as_it_is_scored(
    night, touchy_bundle, tmp_path
):
    lines = [f"{1000 * interval_s:.0f}" for interval_s in np.diff(night.beat_times_s)]
    lines[300], lines[900] = "200000", lines[899] + lines[901]
    lines[50::200] = ["8#2"] * len(lines[50::200])
    (path := tmp_path / "rr.txt").write_text("\n".join(lines) + "\n")
    bundle = touchy_bundle()
    assert_alike(streamed([path.read_bytes()], bundle, "rr"), score(path, bundle).minutes)


def test_heart_rate_is_not_taken_for_intervals(make_bundle):
    with pytest.raises(InputError, match="heart rate without beats"):
        streamed([b"62\n" * 100], make_bundle(), "rr")


def test_a_rhythm_that_the_method_cannot_read_is_warned_of_as_it_passes(night, make_bundle):
    stream = IntervalStream(make_bundle())
    stream.push(np.diff(night.beat_times_s))
    stream.push([1.0] * 2000)
    (warning,) = stream.take_warnings()
    assert warning.startswith("from 1800 to 3600 s:") and "pacemaker" in warning
    assert stream.take_warnings() == []


def test_memory_stays_flat(night, touchy_bundle):
    stream, ecg = SampleStream(touchy_bundle(), 100), night.channels["ecg"].samples
    held = []
    tracemalloc.start()
    for _ in range(2):
        stream.push(ecg)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < ecg.nbytes / 4


def test_day_60_is_scored_like_day_1(night, touchy_bundle):
    """At 1000 Hz the count of samples has passed 2**32 by then."""
    bundle, ecg = touchy_bundle(), np.repeat(night.channels["ecg"].samples[:42_000], 10)
    fresh, old = SampleStream(bundle, 1000), SampleStream(bundle, 1000)
    # Living through the 60 days would take minutes, so the counters are wound forward.
    minutes = 60 * 24 * 60
    old._decided, old._count, old._first = minutes, minutes * 60_000, (minutes - 10) * 60_000
    old._pieces = [np.full((600_000, 1), np.nan, np.float32)]
    late = [replace(m, start_s=m.start_s - 60 * minutes) for m in old.push(ecg) + old.finish()]
    assert_alike(late, fresh.push(ecg) + fresh.finish())
