"""Belts, airflow and SpO2 in C, against `score`. Every host build here has the sanitizers on."""

from dataclasses import replace

import numpy as np
import pytest

from apnea_tf import score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.cortex_m.build import SANITIZERS, build_host, build_image
from apnea_tf.edge.cortex_m.harness import play
from apnea_tf.edge.cortex_m.plan import SENSORS, plan_build
from apnea_tf.errors import InputError
from apnea_tf.features import WaveSeries
from apnea_tf.recording import Channel, Recording
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from benchmarks.firmware import with_fast_sensors

MINUTES = 75
BREATHING = SENSORS[1:]
CHECKED = ["-O0", *SANITIZERS]
HOSTILE = np.float32(
    [np.nan, np.inf, -np.inf, 3e38, -3e38, 9e14, -9e14, 1e-45, 1e-22, 0, -0.0, 40, 100.5, 127]
)


@pytest.fixture(scope="module")
def night():
    made = simulate_night(3, MINUTES, apnea_share=0.5, wanted={"ecg", *SENSORS})
    return replace(made, beat_times_s=None, duration_s=60 * MINUTES - 17)


@pytest.fixture(scope="module")
def faulty(night):
    """Each kind of fault that the checks know, at other times in each sensor."""
    rng = np.random.default_rng(0)
    channels = {}
    for name, channel in night.channels.items():
        samples = channel.samples[: round(night.duration_s * channel.fs)].copy()
        channels[name] = replace(channel, samples=samples)

    def spoil(name, start_minute, minutes, change):
        fs = channels[name].fs
        part = channels[name].samples[int(60 * fs * start_minute) :][: int(60 * fs * minutes)]
        part[:] = change(part)

    spoil("ecg", 11, 5, lambda x: np.nan)
    spoil("ecg", 30, 2, lambda x: 0)
    spoil("spo2", 3.5, 0.1, lambda x: 60)
    spoil("spo2", 6, 0.2, lambda x: 0)
    spoil("spo2", 8, 0.7, lambda x: 127)
    spoil("spo2", 12, 3, lambda x: 90 + 6 * np.sin(np.arange(len(x)) * (720 / len(x) / 2)))
    spoil("spo2", 40, 24, lambda x: 96)
    spoil("resp_a", 10.3, 4, lambda x: 0.1 * x)
    spoil("resp_c", 24.5, 1, lambda x: x[0])
    spoil("resp_n", 50, 8, lambda x: rng.normal(0, x.std(), len(x)))
    for name in ("resp_a", "resp_c"):
        spoil(name, 52, 9, lambda x: np.nan)
    spoil("resp_n", 68, 0.15, lambda x: np.nan)
    return replace(night, channels=channels)


@pytest.fixture(scope="module")
def waves(random_graph, tmp_path_factory):
    graph = random_graph(WaveSeries(past_minutes=1, future_minutes=1, sensors=BREATHING))
    x = graph.convolve(graph.convolve(graph.input, 4, 10, stride=10), 6, 4, stride=6)
    x = graph.convolve(graph.average(x, 5, stride=5), 1, 12, activation="NONE")
    return graph.bundle(graph.reshape(x, (1, 1)), tmp_path_factory.mktemp("waves"))


@pytest.fixture(scope="module")
def built(compiler, waves, tmp_path_factory):
    programs = {}

    def build(name):
        if name not in programs:
            bundle = waves if name == "waves" else load_bundle(name)
            programs[name] = build_host(bundle, tmp_path_factory.mktemp("host"), CHECKED)
        return programs[name]

    return build


def only(recording, names):
    return replace(recording, channels={name: recording.channels[name] for name in names})


def assert_scored_alike(program, recording):
    ours, theirs = play(program, recording).minutes, score(recording, program.plan.bundle).minutes
    assert [(m.start_s, m.sources, m.label == "?") for m in ours] == [
        (m.start_s, m.sources, m.label == "?") for m in theirs
    ]
    pairs = zip(ours, theirs, strict=True)
    both = np.array([(a.probability, b.probability) for a, b in pairs if b.label != "?"])
    assert np.ptp(both) > 0.1, "the model is stuck, so the comparison would prove nothing"
    assert np.abs(np.diff(both)).mean() < 0.002
    return theirs


def test_the_default_drops_the_same_sources_as_score(built, faulty):
    minutes = assert_scored_alike(built(DEFAULT_BUNDLE), faulty)
    assert len({minute.sources for minute in minutes}) >= 6


@pytest.mark.parametrize("name", ["beat_tcn_resp", "beat_tcn_spo2", "waves"])
def test_one_network_for_heart_and_sensors(built, name, faulty):
    minutes = assert_scored_alike(built(name), faulty)
    assert 7 < sum(minute.label == "?" for minute in minutes) < MINUTES * 2 / 3


def test_a_waveform_model_of_the_ecg_alone(compiler, random_graph, faulty, tmp_path):
    graph = random_graph(WaveSeries(past_minutes=1, future_minutes=1))
    x = graph.convolve(graph.convolve(graph.input, 4, 10, stride=10), 6, 4, stride=12)
    x = graph.convolve(x, 1, 30, activation="NONE")
    program = build_host(graph.bundle(x, tmp_path / "bundle"), tmp_path, CHECKED)
    minutes = assert_scored_alike(program, only(faulty, ["ecg"]))
    assert sum(minute.label == "?" for minute in minutes) == 7


@pytest.mark.parametrize("fs", [0.5, 1, 3.3, 25])
def test_sensors_at_any_rate_beside_a_strap(built, night, fs):
    strap = simulate_night(3, 30, apnea_share=0.5, wanted=set())
    times_s = np.arange(0, 1800, 1 / fs)
    channels = {
        name: Channel(each.samples[(times_s * each.fs).astype(int)], fs)
        for name, each in only(night, ["spo2", "resp_c"]).channels.items()
    }
    assert_scored_alike(built(DEFAULT_BUNDLE), replace(strap, channels=channels))


@pytest.mark.parametrize("names", [["spo2"], ["resp_n"]])
def test_a_build_without_the_heart(compiler, faulty, names, tmp_path):
    program = build_host(load_bundle(DEFAULT_BUNDLE), tmp_path, ["-O0"], names)
    minutes = assert_scored_alike(program, only(faulty, names))
    assert {"?", "A", "N"} == {minute.label for minute in minutes}
    assert play(program, only(faulty, names)).state_bytes < 3000


@pytest.mark.parametrize("name", [DEFAULT_BUNDLE, "beat_tcn_resp", "beat_tcn_spo2", "waves"])
def test_hostile_values_harm_only_their_own_minutes(built, name, night):
    rng, channels = np.random.default_rng(1), {}
    for channel_name, channel in night.channels.items():
        samples, minute = channel.samples.copy(), int(60 * channel.fs)
        samples[: 2 * minute] = rng.choice(HOSTILE, 2 * minute)
        samples[2 * minute : 4 * minute] = rng.choice(HOSTILE[5:], 2 * minute)
        samples[4 * minute : 6 * minute] = np.frombuffer(rng.bytes(8 * minute), np.float32)
        samples[6 * minute : 8 * minute] = rng.choice(HOSTILE, 120).repeat(minute // 60)
        samples[8 * minute : 10 * minute] *= np.float32(1e-22)
        channels[channel_name] = replace(channel, samples=samples)
    short = replace(night, duration_s=60 * 55)
    hostile = play(built(name), replace(short, channels=channels)).minutes
    assert all(minute.label == "?" or 0 <= minute.probability <= 1 for minute in hostile)
    expected = [minute.probability for minute in play(built(name), short).minutes[45:]]
    assert [minute.probability for minute in hostile[45:]] == pytest.approx(expected, abs=0.02)


def test_with_nothing_pushed_but_time_every_minute_is_a_question_mark(built):
    for name in (DEFAULT_BUNDLE, "waves"):
        minutes = play(built(name), Recording("nothing", 750)).minutes
        assert [minute.reason for minute in minutes] == ["no signal"] * 12


def test_the_chip_equals_the_host_and_fits_with_all_sensors(toolchain, built, faulty, tmp_path):
    image = build_image(load_bundle(DEFAULT_BUNDLE), tmp_path)
    short = replace(faulty, duration_s=60 * 20)
    run = play(image, short)
    assert run.minutes == play(built(DEFAULT_BUNDLE), short).minutes
    assert image.flash_bytes <= 64_000
    assert image.static_bytes + run.state_bytes + run.stack_bytes <= 16_000
    fast = with_fast_sensors(faulty)
    run = play(image, fast)
    assert run.minutes == play(built(DEFAULT_BUNDLE), fast).minutes
    assert run.instructions_per_minute <= 2_000_000


@pytest.mark.parametrize("level", ["-Os", "-Ofast"])
def test_the_flags_of_arduino_cores_change_no_result(toolchain, built, faulty, level, tmp_path):
    image = build_image(load_bundle(DEFAULT_BUNDLE), tmp_path, flags=[level])
    short = replace(faulty, duration_s=60 * 20)
    assert play(image, short).minutes == play(built(DEFAULT_BUNDLE), short).minutes


def test_a_build_keeps_only_what_its_inputs_feed():
    default = load_bundle(DEFAULT_BUNDLE)
    plan = plan_build(default, ["beats", "resp_c"])
    assert plan.inputs == ("beats", "resp_c")
    assert [part.source for part in plan.parts] == ["beats", "resp"]
    assert plan_build(load_bundle("beat_tcn"), ["ecg", "spo2"]).inputs == ("ecg", "beats")
    with pytest.raises(InputError, match="reads ecg, beats, spo2, and cannot run on ecg alone"):
        plan_build(load_bundle("beat_tcn_spo2"), ["ecg"])
    with pytest.raises(InputError, match="'belt' is not one of ecg, beats"):
        plan_build(default, ["belt"])
