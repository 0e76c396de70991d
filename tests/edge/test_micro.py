"""The wheel of TFLite Micro has no C++ headers. So the manual's example is compiled against a
stand-in that writes out each input tensor, and the real interpreter runs those."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import apnea_tf
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.edge.bundle.micro import (
    micro_is_installed,
    resolver_method,
    run_in_micro,
    write_micro_sources,
)
from apnea_tf.edge.cortex_m import write_sources
from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import load_bundle
from apnea_tf.scoring.inference import Model

STAND_IN = """
#pragma once
#include <cstdint>
#include <cstdio>
#include "apnea_settings.h"
enum TfLiteStatus { kTfLiteOk };
struct TfLiteTensor { struct { int8_t int8[APNEA_WINDOW_POINTS * APNEA_CHANNELS]; } data; };
namespace tflite {
inline const unsigned char* GetModel(const unsigned char* bytes) { return bytes; }
template <unsigned count> struct MicroMutableOpResolver {
  TfLiteStatus AddAdd() { return kTfLiteOk; }
  TfLiteStatus AddConv2D() { return kTfLiteOk; }
  TfLiteStatus AddAveragePool2D() { return kTfLiteOk; }
  TfLiteStatus AddStridedSlice() { return kTfLiteOk; }
};
struct MicroInterpreter {
  TfLiteTensor tensor{};
  template <typename R> MicroInterpreter(const unsigned char*, R&, uint8_t*, size_t) {}
  TfLiteStatus AllocateTensors() { return kTfLiteOk; }
  TfLiteTensor* input(int) { return &tensor; }
  TfLiteTensor* output(int) { return &tensor; }
  TfLiteStatus Invoke() { fwrite(&tensor, sizeof tensor, 1, stdout); return kTfLiteOk; }
};
}
"""
MAIN = """
void show(uint32_t, char) {}
int main() {
  fwrite(kApneaModel, 1, kApneaModelBytes, stdout);
  if (!start_night()) return 1;
  for (float sample; fread(&sample, sizeof sample, 1, stdin);) on_ecg(sample);
  end_night();
}
"""


def test_operators_get_their_resolver_methods():
    names = ["CONV_2D", "MAX_POOL_2D", "L2_NORMALIZATION", "BATCH_MATMUL", "REVERSE_V2"]
    methods = ["AddConv2D", "AddMaxPool2D", "AddL2Normalization", "AddBatchMatMul", "AddReverseV2"]
    assert [resolver_method(name) for name in names] == methods


@pytest.mark.skipif(not micro_is_installed() or not shutil.which("g++"), reason="needs both")
def test_the_manuals_example_feeds_the_model_what_scoring_does(tmp_path):
    bundle = load_bundle("beat_tcn")
    write_sources(bundle, tmp_path)
    write_micro_sources(bundle.tflite, 1024, tmp_path)
    manual = (Path(__file__).parents[2] / "docs" / "tflite-micro.md").read_text()
    example = re.search(r"```cpp\n(.*?)```", manual, re.S)[1]
    (tmp_path / "main.cc").write_text(example + MAIN)
    (tmp_path / "stand_in.h").write_text(STAND_IN)
    for header in re.findall(r'"(tensorflow/.*)"', example):
        (tmp_path / header).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / header).write_text('#include "stand_in.h"\n')
    c_files = [f"apnea_{part}.c" for part in ("frontend", "beats", "quality", "series")]
    flags = ["-I.", "-Wall", "-Wextra", "-Werror"]
    build = ["gcc", *flags, *c_files, "main.cc", "apnea_tflm_model.cc", "-lstdc++", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)

    ecg = simulate_night(1, 40, wanted=["ecg"]).channels["ecg"]
    written = subprocess.check_output([tmp_path / "a.out"], input=ecg.samples.tobytes())
    assert written.startswith(bundle.tflite)
    windows = np.frombuffer(written, np.int8, offset=len(bundle.tflite)).reshape(40, -1)
    model = Model(bundle)
    counts = run_in_micro(bundle.tflite, windows).outputs[:, 0]
    night = apnea_tf.score(Recording("night", ecg.duration_s, {"ecg": ecg}), bundle)
    expected = np.array([minute.probability for minute in night.minutes])
    assert np.ptp(expected) > 0.5
    assert np.abs(model.calibrate(model.network.dequantize(counts)) - expected).mean() < 0.03
