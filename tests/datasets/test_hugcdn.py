import shutil

import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

from apnea_tf.cli import app
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.hugcdn import join_intervals
from apnea_tf.errors import InputError

MINUTES = 30


@pytest.fixture
def beats_s():
    beats = 0.4 + np.cumsum(np.r_[0, np.random.default_rng(0).uniform(0.8, 1.0, 2200)])
    return beats[beats < 60 * MINUTES]


def frames_of(beats_s, lost=()):
    """As the source has them: `lost` intervals left out, and each copy up to 1 ms off."""
    rng = np.random.default_rng(1)
    starts, ends = np.delete(beats_s[:-1], lost), np.delete(beats_s[1:], lost)
    frames = {
        minute: (ends - starts)[(starts >= 60 * minute) & (ends < 60 * minute + 300)]
        for minute in range(MINUTES - 4)
    }
    return {minute: rr + rng.uniform(-1e-3, 1e-3, len(rr)) for minute, rr in frames.items()}


def cells(frames):
    row = np.empty((1, len(frames) + 4), object)
    for i in range(row.size):
        row[0, i] = frames.get(i - 2, np.zeros(0))[:, None]
    return row


@pytest.fixture
def root(tmp_path, beats_s):
    spo2 = np.repeat(np.where(np.arange(MINUTES) == 7, 88.0, 97.0), 3000)
    spo2[50 * 100 + 10] = 0
    contents = {
        "RR": {"RR_notch_abs_pr_ada": cells({m: 1e3 * f for m, f in frames_of(beats_s).items()})},
        "SAT": {"SAT": cells({m: spo2[3000 * m :][:15000] for m in range(MINUTES - 4)})},
        "LABELS": {"salida_man": np.ones(62), "salida_man_1m": np.arange(MINUTES + 1) == 7},
    }
    for folder, variables in contents.items():
        (tmp_path / "hugcdn2014-oxi" / folder).mkdir(parents=True)
        savemat(tmp_path / "hugcdn2014-oxi" / folder / "D1.mat", variables)
    return tmp_path


@pytest.mark.parametrize("unpacked", ["HuGCDN2014-OXI", "HuGCDN2014-OXI/HuGCDN2014-OXI"])
def test_its_archive_is_found_beside_the_downloads(root, unpacked, monkeypatch):
    monkeypatch.setenv("APNEA_TF_CACHE", str(root / "cache"))
    with pytest.raises(InputError, match=r"unpack it in .*cache.datasets$"):
        open_cohort("hugcdn2014-oxi")
    shutil.move(root / "hugcdn2014-oxi", root / "cache" / "datasets" / unpacked)
    assert [(r.cohort, r.name) for r in open_cohort("hugcdn2014-oxi")] == [("hugcdn2014-oxi", "D1")]


def test_its_zip_file_is_added_to_the_downloads(root, monkeypatch):
    monkeypatch.setenv("APNEA_TF_CACHE", str(root / "cache"))
    archive = shutil.make_archive(root / "got", "zip", root, "hugcdn2014-oxi")
    for arguments, cause in (([], "doi:10.17632"), (["--from", __file__], "nor a zip file")):
        refused = CliRunner().invoke(app, ["download", "hugcdn2014-oxi", *arguments])
        assert cause in str(refused.exception)
    assert not CliRunner().invoke(app, ["download", "HuGCDN2014-OXI", "--from", archive]).exit_code
    assert open_cohort("hugcdn2014-oxi")[0].channels == {"spo2"}


def test_frames_join_into_the_night_they_came_from(root, beats_s):
    (record,) = open_cohort("hugcdn2014-oxi", root)
    night = record.load(["spo2"])
    # The first beat's time is known only to half an interval, so the last may fall off the end.
    joined = night.beat_times_s[: len(beats_s) - 1]
    np.testing.assert_allclose(np.diff(joined), np.diff(beats_s[:-1]), atol=1.1e-3)
    np.testing.assert_allclose(joined, beats_s[:-1], atol=0.5)
    assert night.labels.tolist() == [minute == 7 for minute in range(MINUTES)]
    spo2 = night.channels["spo2"].samples
    assert np.flatnonzero(spo2 < 90).tolist() == list(range(7 * 60, 8 * 60))
    assert np.flatnonzero(np.isnan(spo2)).tolist() == [100]


def test_lost_intervals_leave_gaps_and_no_drift(beats_s):
    lost = [i for start in range(100, 1500, 200) for i in range(start, start + 5)]
    joined = join_intervals(frames_of(beats_s, lost))
    assert abs(joined[-1] - beats_s[-1]) < 1.5  # a plain sum would end 30 s early
    assert (np.diff(joined) > 3).sum() == 7


def test_missing_frames_leave_a_gap(beats_s):
    frames = {m: frame for m, frame in frames_of(beats_s).items() if not 10 <= m < 17}
    joined = join_intervals(frames)
    assert not ((joined > 14 * 60 + 1) & (joined < 17 * 60)).any()
    assert abs(joined[-1] - beats_s[-1]) < 1.5


def test_a_cut_off_file_is_refused(root):
    path = root / "hugcdn2014-oxi/RR/D1.mat"
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"D1\.mat: .*cut off"):
        open_cohort("hugcdn2014-oxi", root)[0].load()


def test_the_real_labels_fit_their_own_minutes_best(real_data):
    records = {record.name: record for record in open_cohort("hugcdn2014-oxi", real_data)}
    fits = {"spo2": [], "rr": []}
    for name in ("D1", "D11", "D12", "D13", "D16", "D17"):
        night = records[name].load(["spo2"])
        spo2, beats = night.channels["spo2"].samples, night.beat_times_s
        assert night.duration_s - beats[-1] < 10
        falls = np.nan_to_num(spo2 - np.roll(spo2, -10)).clip(0, 10).reshape(-1, 60).mean(axis=1)
        rr = np.interp(np.arange(len(spo2)), beats[1:], np.diff(beats).clip(max=1.5))
        for key, sign in {"spo2": falls, "rr": rr.reshape(-1, 60).std(axis=1)}.items():
            fits[key].append(
                [np.corrcoef(sign, np.roll(night.labels, k))[0, 1] for k in (-1, 0, 1)]
            )
    assert {key: np.mean(fit, axis=0).argmax() for key, fit in fits.items()} == {"spo2": 1, "rr": 1}
