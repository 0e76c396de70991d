import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import apnea_tf
from apnea_tf.cli import app
from apnea_tf.datasets import open_cohort
from apnea_tf.edge.bundle import export
from apnea_tf.edge.bundle.assessment import compare
from apnea_tf.edge.bundle.export_all import export_all
from apnea_tf.edge.bundle.source_runs import ExportOptions
from apnea_tf.edge.compress import stages as compress
from apnea_tf.edge.recipe import ExportRecipe
from apnea_tf.evaluation.learned_from import known_subjects
from apnea_tf.evaluation.predictions import Predictions
from apnea_tf.training.fit.building import load_model
from apnea_tf.training.runs.execute import Options, train
from apnea_tf.training.runs.finished import find_run
from apnea_tf.training.spec.experiment import change, validate

MINUTES = 40
TINY = {
    "name": "tiny",
    "cohorts": ["ward"],
    "features": {"kind": "beat_series", "past_minutes": 1, "future_minutes": 1},
    "model": {
        "builder": "apnea_tf.models.beat_tcn:beat_tcn",
        "options": {"encoder": [[8, 8, 8, 1], [8, 16, 16, 1]], "context": [[1, 1]]},
    },
    "split": {"folds": 2},
    "recipe": {"epochs": 1, "steps_per_epoch": 50, "learning_rate": 0.01, "crops": {"minutes": 4}},
}
LENIENT = {"max_accuracy_loss": 0.05, "micro_minutes": 5}


def write_cohort(folder):
    """20 released nights and 2 withheld. The heart rate swings in runs of apnea."""
    folder.mkdir(parents=True)
    manifest = 'format_version = 1\ncredit = "Made for this test"\n'
    for number in range(22):
        rng = np.random.default_rng(number)
        labels = np.repeat(rng.permutation(8) < 1 + number % 6, MINUTES // 8)
        second = np.arange(60 * MINUTES + 2)
        swing = np.append(labels, 0)[second // 60] * 0.12 * np.sin(second / 6)
        np.savetxt(
            folder / f"n{number}.txt",
            np.cumsum(1 + swing + rng.normal(0, 0.02, len(second))),
            "%.3f",
        )
        np.savetxt(folder / f"n{number}.labels", labels[:-1], "%d")
        manifest += (
            f'[[nights]]\nfile = "n{number}.txt"\nkind = "beats"\nlabels = "n{number}.labels"\n'
            f'subject = "p{number}"\nwithheld = {str(number >= 20).lower()}\n'
        )
    (folder / "manifest.toml").write_text(manifest)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A folder with data/ and with runs/, which holds an `official` run."""
    root = tmp_path_factory.mktemp("export")
    write_cohort(root / "data" / "ward")
    assert train([validate(TINY, "tiny")], Options(root / "data", root / "runs")).runs
    return root


def run_export(root, out, **recipe):
    recipe = ExportRecipe.model_validate(
        {"name": "b", "experiment": "tiny", "checks": LENIENT, **recipe}
    )
    return export_all([recipe], ExportOptions(runs=root / "runs", out=out))


@pytest.fixture(scope="module")
def assessed(root):
    """Its subject_cv run is missing, so the export trains it."""
    outcome = run_export(root, root / "bundles", assess=["subject_cv"], threshold=0.3)
    assert not outcome.failures
    return outcome.bundles[0]


def test_the_manifest_states_what_scoring_gives(root, assessed):
    ward, right = root / "data" / "ward", []
    for name in ("n20", "n21"):
        night = apnea_tf.score(apnea_tf.read_recording(ward / f"{name}.txt", "beats"), assessed)
        labels = np.loadtxt(ward / f"{name}.labels")
        right += [m.label == "NA"[int(y)] for m, y in zip(night.minutes, labels, strict=False)]
    own, unseen = assessed.manifest.figures
    assert (own.protocol, own.nights, own.minutes) == ("official", 2, len(right))
    assert own.accuracy == pytest.approx(np.mean(right)) and own.accuracy > 0.8
    assert (unseen.protocol, unseen.nights, unseen.unseen_subjects) == ("subject_cv", 20, True)
    assert assessed.manifest.calibration.slope != 1
    assert 0.5 < assessed.manifest.rate_interval.coverage <= 1


def test_the_bundle_has_its_card_sources_and_result(root, assessed):
    card = (assessed.folder / "README.md").read_text()
    assert "ward, 20 nights: Made for this test" in card
    assert "apnea-tf export b.toml --data DIR" in card
    assert (assessed.folder / "c" / "apnea_model.c").is_file()
    text = (assessed.folder / "export.json").read_text()
    assert str(root) not in text + card
    stages, trained = json.loads(text)["stages"], find_run(root / "runs", "tiny", "official")
    assert stages["float"]["accuracy"] == trained.metrics["minute"]["accuracy"]
    assert stages["int8"]["bytes"] == assessed.model_path.stat().st_size


def test_the_bundle_names_nobody_but_knows_whom_it_learned_from(root, assessed, tmp_path):
    learned = {f"p{number}" for number in range(20)}
    shutil.copytree(root / "data" / "ward", tmp_path / "renamed")
    for name, parent in (("ward", root / "data"), ("renamed", tmp_path)):
        known = known_subjects(assessed, open_cohort(name, parent))
        assert known == {f"{name}/{person}" for person in learned}
    assert "p19" not in (assessed.folder / "learned_from.json").read_text()


def test_an_export_is_redone_only_after_a_change(root, assessed, tmp_path, monkeypatch):
    exported = []
    monkeypatch.setattr(export, "export", lambda recipe, *rest: exported.append(recipe))
    for folder in ("runs", "bundles"):
        shutil.copytree(root / folder, tmp_path / folder)

    same = {"assess": ["subject_cv"], "threshold": 0.3}

    def redone(**recipe):
        exported.clear()
        assert run_export(tmp_path, tmp_path / "bundles", **same, **recipe).bundles
        return bool(exported)

    assert not redone()
    assert redone(quantization={"windows": 9})
    facts = find_run(tmp_path / "runs", "tiny", "subject_cv").folds[1].path / "fold.json"
    facts.write_text(json.dumps(json.loads(facts.read_text()) | {"cpu_s": 0}))
    assert redone()


def test_test_data_reaches_neither_fine_tuning_nor_calibration(root, tmp_path, monkeypatch):
    """Spoil every test night, and neither the model, its calibration nor the verdict changes."""
    fold_data = export.fold_data

    def spoiled(*arguments):
        data = fold_data(*arguments)
        nights = [
            replace(n, labels=1 - n.labels, frames=replace(n.frames, values=9 * n.frames.values))
            for n in data.test.nights
        ]
        return replace(data, test=replace(data.test, nights=nights))

    recipe = {"pruning": {"channels": 0.1, "steps": 4}, "checks": {"max_accuracy_loss": 0.1}}
    (clean,) = run_export(root, tmp_path / "clean", **recipe).bundles
    monkeypatch.setattr(export, "fold_data", spoiled)
    (other,) = run_export(root, tmp_path / "spoiled", **recipe).bundles
    assert other.manifest.figures != clean.manifest.figures
    assert other.tflite == clean.tflite
    stages = json.loads((clean.folder / "export.json").read_text())["stages"]
    kept = load_model(validate(TINY, "tiny"), clean.folder)
    assert kept.count_params() == stages["pruned"]["parameters"] < stages["float"]["parameters"]
    card = (other.folder / "README.md").read_text()
    assert card.splitlines()[2].startswith("**NOT A WORKING MODEL")
    assert "judged on 156 validation minutes" in card
    assert other.manifest.calibration == clean.manifest.calibration
    assert clean.manifest.calibration.slope != 1  # it was fitted, on the validation subjects


def test_a_failed_check_leaves_no_bundle_and_the_rest_go_on(root, tmp_path):
    recipes = {
        "ruined": "[pruning]\nweights = 0.999\nsteps = 0",
        "large": "[checks]\nmax_bytes = 1000",
        "sound": "[checks]\nmax_accuracy_loss = 0.05\nmax_test_minutes = 50",
    }
    for name, text in recipes.items():
        (tmp_path / f"{name}.toml").write_text(f'experiment = "tiny"\n{text}')
    files = [str(tmp_path / f"{name}.toml") for name in recipes]
    where = ["--runs", str(root / "runs"), "--out", str(tmp_path / "out")]
    done = CliRunner().invoke(app, ["export", *files, *where])
    assert done.exit_code == 1
    assert "error: ruined: accuracy on 156 validation minutes fell by" in done.stderr
    assert "checks.max_bytes is 1,000" in done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["sound"]
    (figures,) = json.loads((tmp_path / "out/sound/manifest.json").read_text())["figures"]
    assert (figures["minutes"], figures["rate_error"]) == (50, None)  # a sample gives no rates


def test_a_final_model_is_gated_on_its_assessed_folds(root, assessed, tmp_path, monkeypatch):
    experiment = change(validate(TINY, "tiny"), "split.validation_fraction=0", "recipe.epochs=2")
    train([experiment], Options(root / "data", root / "runs", protocols=["final"]))
    recipe = {"protocol": "final", "assess": ["subject_cv"], "baseline": {"experiment": "tiny"}}
    (bundle,) = run_export(root, tmp_path, **recipe).bundles
    assert bundle.manifest.figures == assessed.manifest.figures[1:]
    assert not bundle.manifest.helps_unseen  # it is its own baseline
    assert any("other training settings" in limit for limit in bundle.manifest.limits)
    assert "judged on 780 subject_cv cross-validation" in (bundle.folder / "README.md").read_text()

    logits = compress.Compressed.logits
    monkeypatch.setattr(compress.Compressed, "logits", lambda *both: -logits(*both))
    assert (
        "training minutes fell" in run_export(root, tmp_path / "b2", **recipe).failures["b"].message
    )


def test_a_model_at_the_majority_rate_gets_no_bundle(root, tmp_path, capsys):
    idle = change(validate(TINY, "tiny"), "recipe.steps_per_epoch=1", "recipe.learning_rate=1e-9")
    train([idle], Options(root / "data", tmp_path / "runs"))
    assert "than the majority rate]" in capsys.readouterr().out
    train([idle], Options(root / "data", tmp_path / "runs", changes=["recipe.epochs=1"]))
    failure = run_export(tmp_path, tmp_path / "out").failures["b"]
    assert "b: passes over tiny.official" in capsys.readouterr().out
    assert "has not learned: on 156 validation minutes" in failure.message
    options = ExportOptions(runs=tmp_path / "runs", out=tmp_path / "out", sweep=True)
    swept = export_all([ExportRecipe(name="b", experiment="tiny")], options)
    assert "has not learned" in swept.skipped["b"] and not swept.failures
    assert not (tmp_path / "out" / "b").exists()


def test_what_cannot_be_exported_says_why(root, tmp_path):
    missing = run_export(root, tmp_path, experiment="mine").failures["b"]
    assert missing.bad_input and "run `apnea-tf train mine --protocol official`" in missing.message
    (tmp_path / "b").mkdir()
    (tmp_path / "b" / "thesis.txt").touch()
    assert "something other than an export" in run_export(root, tmp_path).failures["b"].message


def test_a_raw_ecg_recipe_is_skipped_without_waveforms(real_data, tmp_path):
    if (real_data / "apnea-ecg" / "a01.dat").exists():
        pytest.skip("this copy of Apnea-ECG has its waveforms")
    recipe = ExportRecipe(name="b", experiment="sleepnet_wearable_ecg")
    outcome = export_all([recipe], ExportOptions(real_data, tmp_path / "runs", tmp_path / "out"))
    assert "--rendered" in outcome.skipped["b"]
    assert not outcome.failures and not outcome.bundles


def test_a_model_helps_only_if_it_gains_across_subjects():
    def predictions(wrong, order=slice(None)):
        night = np.repeat(np.arange(8), 10).astype(str)
        columns = (
            np.ones(80, np.int8),
            1.0 - wrong,
            night,
            night,
            np.full(80, "c"),
            np.arange(80) % 10,
        )
        return Predictions(*(column[order] for column in columns))

    minute = np.arange(80)
    ours = predictions(minute < 0)
    everyone = compare(ours, predictions(minute % 10 == 0, slice(None, 9, -1)))
    assert (everyone["minutes"], everyone["baseline_accuracy"], everyone["helps"]) == (
        70,
        0.9,
        True,
    )
    assert not compare(ours, predictions(minute < 8))["helps"]  # the same gain, from one subject
