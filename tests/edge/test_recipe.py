import pytest

from apnea_tf.edge.recipe import load_recipes
from apnea_tf.errors import InputError
from apnea_tf.training.spec.experiment import load_experiments


def test_shipped_recipes_name_shipped_experiments():
    experiments = {experiment.name for experiment in load_experiments()}
    recipes = load_recipes()
    assert {"beat_tcn", "pham_m11", "sleepnet_ecg"} <= {recipe.name for recipe in recipes}
    assert {recipe.experiment for recipe in recipes} <= experiments
    assert {recipe.baseline.experiment for recipe in recipes if recipe.baseline} <= experiments


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prunning = 1", "prunning: unknown key"),
        ("format_version = 2", "needs a newer apnea-tf"),
        ("[pruning]\nweights = 50", "pruning.weights: Input should be less than 1"),
        ("[pruning]\nsteps = 5", "set channels, weights or shared_values"),
        ('protocol = "final"', "name a protocol in assess"),
        ('assess = ["shuffled"]', "assess.0"),
        ('protocol = "shuffled"\nassess = ["loso"]', "assess needs protocol"),
        ('name = "../elsewhere"', "name: String should match"),
        ("[", "not a readable TOML file"),
    ],
)
def test_a_bad_recipe_is_refused_by_file_and_cause(tmp_path, text, cause):
    file = tmp_path / "mine.toml"
    file.write_text(f'experiment = "beat_tcn"\n{text}\n')
    with pytest.raises(InputError, match=rf"mine\.toml: .*{cause}"):
        load_recipes(file)


def test_a_misspelt_name_gets_one_line_and_a_suggestion(cli):
    done = cli("export", "pham_m1l")
    assert done.returncode == 2
    assert done.stderr == "error: pham_m1l: no such export recipe; did you mean pham_m11?\n"
