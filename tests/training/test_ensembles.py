import numpy as np
import pytest
from scipy.special import expit, logit

from apnea_tf.edge.compress.quantize import to_tflite
from apnea_tf.features.frames import Frames
from apnea_tf.scoring.inference import Network
from apnea_tf.training.fit.building import build_model, load_model, save_model
from apnea_tf.training.fit.ensembles import ensemble
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.spec.experiment import load_experiments


def test_members_are_trained_apart_and_listed_end_to_end(write_experiment, data_root, tmp_path):
    recipe = "[recipe]\nmembers = 2\nepochs = 3\nsteps_per_epoch = 20\nlearning_rate = 0.05"
    options = Options(data=data_root, out=tmp_path / "runs", profile="paper", jobs=0)
    (run,) = train([write_experiment("pair", more=recipe)], options).runs
    (fold,) = run.folds
    assert [row["step"] for row in fold.history] == [20, 40, 60, 80, 100, 120]
    assert run.metrics["minute"]["accuracy"] > 0.9
    weights = fold.load_model().get_weights()
    first, second = (w for w in weights if w.shape == (4, 1))
    assert not np.allclose(first, second)


def test_a_student_learns_the_softened_answers_and_not_the_labels(
    write_experiment, data_root, tmp_path
):
    recipe = """
        [recipe]
        members = 2
        epochs = 3
        steps_per_epoch = 20
        learning_rate = 0.05
        student = { epochs = 5, temperature = 8 }
    """
    experiment = write_experiment("taught", more=recipe)
    options = Options(data=data_root, out=tmp_path / "runs", profile="paper", jobs=0)
    (run,) = train([experiment], options).runs
    assert run.folds[0].info["parameters"] == build_model(experiment).count_params()
    assert run.folds[0].history[-1]["step"] == 220
    assert run.metrics["minute"]["accuracy"] > 0.9
    assert np.abs(run.predictions().probabilities - 0.5).max() < 0.35


def test_series_models_are_averaged_in_the_logit_and_export_to_int8(tmp_path):
    (experiment,) = load_experiments("beat_tcn")
    members = [build_model(experiment, seed) for seed in (0, 1)]
    values = np.random.default_rng(0).uniform(-1, 1, (30, 128, 6)).astype(np.float32)
    frames = Frames(values, before=13, after=5)
    night = frames.window(0, frames.steps)[None]
    wanted = np.mean([logit(member(night).numpy()) for member in members], axis=0).ravel()

    save_model(ensemble(members), tmp_path)
    model = load_model(experiment, tmp_path)
    assert model(night).numpy().ravel() == pytest.approx(expit(wanted), abs=1e-5)
    network = Network(to_tflite(model, frames.windows(np.arange(frames.steps))))
    assert network.outputs(frames) == pytest.approx(wanted, abs=0.05 * float(abs(wanted).max()))
