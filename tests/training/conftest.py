import textwrap

import numpy as np
import pytest

from apnea_tf.training.spec.experiment import load_experiments

MINUTES = 40
BUILDERS = """
import keras
from keras import layers


def tiny(input_shape, units=4):
    x = inputs = keras.Input(input_shape)
    x = layers.Dense(units)(layers.Flatten()(layers.Rescaling(0.2, -12)(x)))
    x = layers.Dropout(0.1)(layers.BatchNormalization(momentum=0.8)(x))
    return keras.Model(inputs, layers.Dense(1, activation="sigmoid")(x))


def broken(input_shape):
    raise RuntimeError("a fault in the builder")
"""


def _write_cohort(folder, withheld_seed=0):
    """Six released subjects (p0 has two nights) and two withheld nights, of p1 and of a stranger.

    Each minute's label is a coin's throw, and the heart is slow in just the apnea minutes. So only
    a model that gets each minute with its own label can beat the majority rate.
    """
    folder.mkdir(parents=True, exist_ok=True)
    manifest = "format_version = 1\n"
    people = {f"r{i}": f"p{i % 6}" for i in range(7)} | {"w0": "p1", "w1": "stranger"}
    for number, (name, subject) in enumerate(people.items()):
        withheld = name.startswith("w")
        rng = np.random.default_rng([number, withheld_seed * withheld])
        labels = rng.random(MINUTES) < 0.15 + 0.05 * number
        counts = np.where(labels, 56, 66) + rng.integers(-2, 3, MINUTES)
        beats = [60 * (i + (np.arange(n) + 0.5) / n) for i, n in enumerate([*counts, 66])]
        np.savetxt(folder / f"{name}.txt", np.concatenate(beats)[:-60], "%.3f")
        np.savetxt(folder / f"{name}.labels", labels, "%d")
        manifest += (
            f'[[nights]]\nfile = "{name}.txt"\nkind = "beats"\nlabels = "{name}.labels"\n'
            f'subject = "{subject}"\nwithheld = {str(withheld).lower()}\n'
        )
    (folder / "manifest.toml").write_text(manifest)
    return folder


@pytest.fixture(scope="session")
def write_cohort():
    return _write_cohort


@pytest.fixture(scope="session")
def data_root(tmp_path_factory):
    """A root that holds the cohort "ward"."""
    return _write_cohort(tmp_path_factory.mktemp("data") / "ward").parent


@pytest.fixture
def write_experiment(tmp_path):
    """Write NAME.toml for beat counts on "ward", beside builders.py, and load it."""
    (tmp_path / "builders.py").write_text(BUILDERS)

    def write(name, builder="builders.py:tiny", more="", features='kind = "beat_count"'):
        file = tmp_path / f"{name}.toml"
        head = f'cohorts = ["ward"]\n[features]\n{features}\n[model]\nbuilder = "{builder}"\n'
        file.write_text(head + textwrap.dedent(more))
        return load_experiments(file)[0]

    return write


@pytest.fixture
def rule(write_experiment):
    """An experiment that trains in no time."""
    return write_experiment("rule", "apnea_tf.models.classical:qrs_count_rule")
