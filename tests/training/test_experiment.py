import pytest

from apnea_tf.errors import InputError
from apnea_tf.training.spec.experiment import change, for_profile, load_experiments

HEAD = '[features]\nkind = "beat_count"\n[model]\nbuilder = "package.module:build"\n'


def load(tmp_path, text):
    (tmp_path / "trial.toml").write_text(text)
    return load_experiments(tmp_path / "trial.toml")


def test_variants_merge_over_the_file(tmp_path):
    wide, other = load(
        tmp_path,
        HEAD
        + """options = { width = 8, depth = 2 }
        [recipe]
        epochs = 7
        early_stopping = { patience = 3 }
        schedule = { kind = "step", every_epochs = 2 }
        [variants.wide]
        model.options.width = 16
        [variants.other]
        model.builder = "package.module:other"
        recipe = { schedule = { kind = "cosine" }, early_stopping = false }
        """,
    )
    assert (wide.name, wide.model.options) == ("wide", {"width": 16, "depth": 2})
    assert (other.name, other.model.options, other.recipe.epochs) == ("other", {}, 7)
    assert (other.recipe.schedule.kind, other.recipe.early_stopping) == ("cosine", None)


def test_the_quick_recipe_leaves_the_paper_profile_alone(tmp_path):
    text = "[recipe]\nbatch_size = 128\nepochs = 9\n[quick.recipe]\nbatch_size = 32"
    (experiment,) = load(tmp_path, HEAD + text)
    assert for_profile(experiment, "paper").recipe.batch_size == 128
    quick = for_profile(experiment, "quick").recipe
    assert (quick.batch_size, quick.epochs) == (32, 9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "[recipe]\nepoch = 3", "recipe.epoch: unknown key"),
        (HEAD + "[recipe]\nepochs = 0", "recipe.epochs: Input should be greater"),
        (HEAD + "[recipe]\nlearning_rate = nan", "recipe.learning_rate"),
        (HEAD + "[recipe]\nweight_decay = 0.1", "adamw"),
        (HEAD + "[recipe.crops]", "beat_series"),
        (HEAD + "[quick.recipe]\nbatchsize = 3", "recipe.batchsize: unknown key"),
        (HEAD + '[[published]]\nprotocol = "official"\naccuracy = 91.6', "published.0.accuracy"),
        (HEAD + '[variants."../up"]', "name"),
        (HEAD.replace("package.module", "absent.py"), "absent.py does not exist"),
        (HEAD.replace(":build", ""), "module:function"),
        ("variants = 3\n" + HEAD, r"\[variants.NAME\]"),
        ("format_version = 3\nnew_key = 1\n" + HEAD, "needs a newer apnea-tf"),
        ("", "features: this key is required"),
        ("[model", "not a readable TOML file"),
    ],
)
def test_a_bad_file_gets_one_line_that_names_it(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load(tmp_path, text)
    assert "trial.toml" in str(caught.value) and "\n" not in str(caught.value)


def test_shipped_experiments_are_found_by_name_or_glob():
    names = [experiment.name for experiment in load_experiments()]
    assert len(set(names)) == len(names)
    assert [e.name for e in load_experiments("beat_tcn")] == ["beat_tcn"]
    assert [e.name for e in load_experiments("beat_*")] == [n for n in names if n[:5] == "beat_"]
    with pytest.raises(InputError, match="did you mean beat_tcn"):
        load_experiments("beat_tnc")


def test_assignments_are_typed_and_validated(tmp_path):
    (experiment,) = load(tmp_path, HEAD + "[recipe]\nclip_norm = 1.0")
    changed = change(
        experiment, "recipe.optimizer=adamw", "model.options.sizes=[1, 2]", "recipe.clip_norm=none"
    )
    assert (changed.recipe.optimizer, changed.recipe.clip_norm) == ("adamw", None)
    assert changed.model.options == {"sizes": [1, 2]}
    for bad, cause in (("recipe.epoch=3", "unknown key"), ("epochs", "key=value")):
        with pytest.raises(InputError, match=cause):
            change(experiment, bad)


@pytest.mark.parametrize(("version", "form"), [("", "centred"), ("1", "centred"), ("2", "causal")])
def test_only_new_files_default_to_the_causal_sensor_features(tmp_path, version, form):
    head = f"format_version = {version}\n" if version else ""
    features = 'features = { kind = "beat_series", sensors = ["spo2"] }\n'
    (tmp_path / "mine.toml").write_text(f'{head}{features}model.builder = "a:b"\n')
    assert load_experiments(tmp_path / "mine.toml")[0].features.sensor_form == form
