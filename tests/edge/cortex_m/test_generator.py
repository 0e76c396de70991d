import platform
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from apnea_tf import features
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.bundle.micro import run_in_micro
from apnea_tf.edge.cortex_m import check_streamable, write_sources
from apnea_tf.edge.cortex_m.build import C_FLAGS, build_host, build_image
from apnea_tf.edge.cortex_m.graph import fixed_point, read_graph
from apnea_tf.edge.cortex_m.harness import compute_series, run_network
from apnea_tf.errors import InputError
from apnea_tf.features import RawWindows
from apnea_tf.features.beat_series import NO_BEATS, BeatSeries
from apnea_tf.features.frames import Frames
from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, load_bundle
from apnea_tf.scoring.inference import Network


def random_frames(bundle, minutes):
    settings = bundle.manifest.features
    before, after = settings.past_minutes, settings.future_minutes
    rng = np.random.default_rng(1)
    values = rng.uniform(-1, 1, (before + minutes + after, 128, len(NO_BEATS)))
    values *= rng.uniform(0, 1, (len(values), 1, len(NO_BEATS)))
    values[:before] = NO_BEATS
    return Frames(values, before, after)


def assert_equals_micro(program, bundle, frames):
    pytest.importorskip("tflite_micro")
    before, after = frames.before, frames.after
    frames = Frames(Network(bundle.tflite).quantize(frames.values), before, after)
    expected = run_in_micro(bundle.tflite, frames.windows(range(frames.steps))).outputs.ravel()
    assert len(set(expected)) > 8, "the model is stuck, so the comparison would prove nothing"
    np.testing.assert_array_equal(run_network(program, frames.values[before:])[after:], expected)


@pytest.mark.parametrize("target", ["host", "image"])
def test_network_equals_tflite_micro(target, bundle, request):
    assert_equals_micro(request.getfixturevalue(target), bundle, random_frames(bundle, 300))


def test_overlapping_means_equal_tflite_micro(compiler, random_graph, tmp_path):
    graph = random_graph()
    x = graph.average(graph.convolve(graph.input, 7, 8, stride=8), 5, stride=4)
    x = graph.convolve(graph.convolve(x, 10, 3, stride=4), 1, 7, activation="NONE")
    pooled = graph.bundle(graph.reshape(x, (1, 1)), tmp_path / "bundle")
    assert_equals_micro(build_host(pooled, tmp_path, ["-O0"]), pooled, random_frames(pooled, 300))


@pytest.mark.parametrize("build", [build_host, build_image])
def test_rare_scales_and_branches_equal_tflite_micro(build, toolchain, random_graph, tmp_path):
    """Scales over 1 and of nearly 0, a column with two readers, and branches due at other times."""
    graph = random_graph()
    x = graph.convolve(graph.input, 6, 8, stride=8, activation="NONE")
    weights, biases = (graph.tensors[k] for k in graph.steps[0].inputs[1:])
    graph.buffers[weights.buffer].data[: 8 * len(NO_BEATS)] = np.arange(8 * len(NO_BEATS)) == 0
    graph.buffers[biases.buffer].data[:4] = 0
    for tensor in (weights, biases):
        tensor.quantization.scale[:2] *= np.float32([1200, 1e-12])
    once = graph.convolve(x, 6, 1)
    x = graph.add(graph.add(x, once), once)
    early = graph.convolve(graph.crop(x, 0, 3), 6, 2, stride=16)
    late = graph.convolve(graph.crop(x, 3, 0), 6, 2, stride=16)
    x = graph.convolve(graph.add(early, late), 1, 7, activation="NONE")
    rare = graph.bundle(graph.reshape(x, (1, 1)), tmp_path / "bundle")
    scales = read_graph(rare.tflite).layers[0].scales
    assert scales[0] > 1 and fixed_point(scales[1]) == (0, 0)
    assert_equals_micro(build(rare, tmp_path / "c"), rare, random_frames(rare, 100))


def test_shipped_network_equals_tflite_micro(compiler, tmp_path):
    shipped = load_bundle(DEFAULT_BUNDLE)
    frames = features.compute(simulate_night(0, 90, apnea_share=0.5), shipped.manifest.features)
    assert_equals_micro(build_host(shipped, tmp_path, ["-O0"]), shipped, frames)


def ragged_beats():
    """Missed, extra and doubled beats, gaps, and runs of one, two and three beats."""
    rng = np.random.default_rng(2)
    rr_s = 0.9 + 0.2 * np.sin(np.arange(1500) / 8) + rng.normal(0, 0.03, 1500)
    rr_s[rng.choice(1500, 60)] *= rng.choice([0, 0.2, 0.5, 2], 60)
    rr_s[[100, 101, 103, 106, 700, 1200]] = [3.2, 5, 4, 3.5, 250, 2.9]
    return np.round(4 + np.cumsum(rr_s) * 1024) / 1024


def assert_series_equals_python(program, bundle):
    beats_s = ragged_beats()
    recording = Recording("ragged", beats_s[-1] + 20)
    frames = bundle.manifest.features.frames(recording, recording.whole_minutes, beats_s)
    expected = (
        Network(bundle.tflite).quantize(frames.values[frames.before :]).reshape(-1, len(NO_BEATS))
    )
    series = compute_series(program, beats_s, recording.duration_s)[: len(expected)]
    difference = np.abs(series.astype(int) - expected)
    assert difference.max() <= 1
    assert difference.mean() < 0.005  # values within rounding of the middle between two counts


def test_series_equals_python(host, bundle):
    assert_series_equals_python(host, bundle)


def test_feature_constants_come_from_the_bundle(compiler, random_graph, tmp_path):
    settings = BeatSeries(
        past_minutes=0,
        future_minutes=1,
        gap_s=4.5,
        shortest_rr_s=0.4,
        reject_fraction=0.17,
        premature_fraction=0.08,
        bridge_points=25,
        bridge_flag=-0.5,
        mean_half_points=20,
        size_points=100,
        shape_gain=0.3,
        size_gain=0.7,
        swing_floor=0.01,
        step_floor=0.004,
        swing_size_centre=-3,
        step_size_centre=-3.5,
        level_gain=2,
        level_centre=0.05,
    )
    graph = random_graph(settings)
    x = graph.convolve(graph.input, 4, 16, stride=16)
    other = graph.bundle(graph.convolve(x, 1, 13, stride=8, activation="NONE"), tmp_path)
    program = build_host(other, tmp_path, ["-O0"])
    assert_series_equals_python(program, other)
    assert_equals_micro(program, other, random_frames(other, 50))


def test_front_end_links_without_the_network(compiler, bundle, tmp_path):
    write_sources(bundle, tmp_path)
    for name in ("apnea.h", "apnea_model.h", "apnea_network.h"):
        (tmp_path / name).unlink()
    sources = [f"apnea_{name}.c" for name in ("frontend", "beats", "quality", "series")]
    (tmp_path / "main.c").write_text("int main(void) { return 0; }\n")
    subprocess.run(["cc", *C_FLAGS, "-O0", "main.c", *sources, "-lm"], cwd=tmp_path, check=True)


def test_silence_among_samples_stands_for_missing_ones(compiler, bundle, tmp_path):
    write_sources(bundle, tmp_path)
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "apnea.h"
        static void show(void *context, const apnea_minute *m) { putchar('0' + m->fault); }
        static apnea_detector detector;
        static void beat_for(int samples) {
            for (int i = 0; i < samples; i++) apnea_push_sample(&detector, i % 90 == 45);
        }
        int main(void) {
            apnea_init(&detector, show, NULL);
            beat_for(6003);
            for (int i = 0; i < 30720; i++) apnea_push_silence(&detector, 100); /* two minutes */
            beat_for(11997);
            apnea_finish(&detector);
        }
    """)
    subprocess.run(["cc", *tmp_path.glob("*.c"), "-lm"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out") == b"01100"


def test_the_example_in_the_docs_compiles(compiler, bundle, tmp_path):
    write_sources(bundle, tmp_path)
    page = (Path(__file__).parents[3] / "docs" / "cortex-m.md").read_text()
    (tmp_path / "example.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    subprocess.run(["cc", *C_FLAGS, "-c", "example.c"], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("layers", "cause"),
    [
        (lambda g: g.sigmoid(g.convolve(g.input, 1, 896)), "has no LOGISTIC"),
        (lambda g: g.convolve(g.input, 1, 3, padding="SAME"), "CONV_2D.*'valid' padding"),
        (
            lambda g: g.reshape(g.input, (1, 896 * len(NO_BEATS))),
            "RESHAPE.*mixes time with channels",
        ),
        (lambda g: g.convolve(g.convolve(g.input, 2, 2, stride=3), 1, 299), "multiply to 3"),
        (lambda g: g.convolve(g.input, 2, 896), "one value for a window"),
    ],
)
def test_other_graphs_are_refused_by_name(layers, cause, random_graph, tmp_path):
    graph = random_graph()
    refused = graph.bundle(layers(graph), tmp_path / "bundle")
    with pytest.raises(InputError, match=f"^random: .*{cause}"):
        write_sources(refused, tmp_path / "c")
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [(BeatSeries(edr=True), "runs backwards in time"), (RawWindows(), "not 'raw' features")],
)
def test_a_refusal_says_where_the_bundle_can_run(settings, cause, bundle):
    manifest = bundle.manifest.model_copy(update={"features": settings})
    with pytest.raises(InputError, match=f"{cause}.*Raspberry Pi"):
        check_streamable(replace(bundle, manifest=manifest))


@pytest.mark.parametrize(
    ("scale", "expected"),
    [(0.5, (2**30, 0)), (3.0, (3 * 2**29, 2)), (1 - 2**-40, (2**30, 1)), (2**-40, (0, 0))],
)
def test_fixed_point(scale, expected):
    assert fixed_point(scale) == expected


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 needs the mark")
@pytest.mark.parametrize("name", [DEFAULT_BUNDLE, "beat_tcn_resp", "beat_tcn_spo2"])
def test_each_function_that_compares_floats_is_marked_for_fast_math(compiler, name, tmp_path):
    write_sources(load_bundle(name), tmp_path)
    header = tmp_path / "apnea_math.h"
    header.write_text(header.read_text().replace('target("ieee-fp")', 'section("marked")'))
    subprocess.run(["cc", "-O0", "-c", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)

    def comparisons(section):
        command = ["objdump", "-d", "-j", section, *tmp_path.glob("*.o")]
        return subprocess.check_output(command, text=True).count("comis")

    assert comparisons("marked") > 50 and comparisons(".text") == 0
