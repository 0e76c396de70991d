import os
from dataclasses import replace

import numpy as np
import pytest

from apnea_tf.datasets.simulate import simulated_cohort
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.features import BeatCount, RawWindows, RRAmplitude, cache, compute
from apnea_tf.features.cache import prepare


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("APNEA_TF_CACHE", str(tmp_path))
    return tmp_path


@pytest.fixture
def records():
    return [replace(record, channels=frozenset()) for record in simulated_cohort(6)[:4]]


def computed(records, settings):
    """How many nights `prepare` had to compute."""
    calls = []
    prepare(records, settings, progress=lambda *counts: calls.append(counts))
    return len(calls)


@pytest.mark.parametrize("settings", [RRAmplitude(), RawWindows(channels=("resp_n",))])
def test_training_sees_what_scoring_computes(settings):
    record = replace(simulated_cohort(6)[0], channels=settings.needs)
    (night,) = prepare([record], settings)
    recording = record.load(settings.needs)
    expected = compute(recording, settings).windows(range(6))
    np.testing.assert_array_equal(night.frames.windows(range(6)), expected)
    np.testing.assert_array_equal(night.labels, recording.labels)
    assert isinstance(night.frames.values.base, np.memmap)


def test_only_new_content_settings_or_code_are_computed(records, monkeypatch, folder):
    assert computed(records, RRAmplitude()) == 4
    assert computed(records, RRAmplitude()) == 0
    assert computed([*records, replace(records[0], recipe="other")], RRAmplitude()) == 1
    assert computed(records, RRAmplitude(scaling="none")) == 4
    stored = len(list(folder.rglob("*.np?")))
    monkeypatch.setattr(cache, "_source_digest", lambda *_: "upgraded")
    assert computed(records, RRAmplitude()) == 4
    assert len(list(folder.rglob("*.np?"))) == stored


@pytest.mark.parametrize("suffix", ["npy", "npz"])
def test_a_damaged_entry_is_computed_again(records, folder, suffix):
    prepare(records, BeatCount())
    path = next(folder.rglob(f"*.{suffix}"))
    path.write_bytes(path.read_bytes()[:-10])
    assert computed(records, BeatCount()) == 1


def test_workers_start_only_for_long_work_and_give_the_same(records, monkeypatch, folder):
    def noting_process(record):
        def reader(wanted):
            (folder / f"{os.getpid()}.pid").touch()
            return record.load(wanted)

        return replace(record, reader=reader)

    watched = [noting_process(record) for record in records]
    alone = prepare(watched, BeatCount())
    assert len(list(folder.glob("*.pid"))) == 1
    monkeypatch.setenv("APNEA_TF_CACHE", str(folder / "second"))
    monkeypatch.setattr(cache, "_WORTH_WORKERS_S", -1)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    together = prepare(watched, BeatCount())
    assert len(list(folder.glob("*.pid"))) > 1
    for one, other in zip(alone, together, strict=True):
        np.testing.assert_array_equal(one.frames.values, other.frames.values)

    def cut_off(_):
        raise InputError("a01.dat: cut off")

    with pytest.raises(InputError, match=r"^a01\.dat: cut off$"):
        prepare([replace(r, reader=cut_off) for r in records], RRAmplitude(), workers=2)


def test_labels_by_the_second_need_events():
    record = simulated_cohort(2)[0]
    minutes_only = replace(record, reader=lambda w: replace(record.load(w), events_s=None))
    with pytest.raises(MissingInputError, match="need a list of events"):
        prepare([minutes_only], RawWindows(window_s=11, step_s=1))
