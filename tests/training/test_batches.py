import numpy as np
import pytest

from apnea_tf.datasets import Record
from apnea_tf.errors import InputError
from apnea_tf.features import Frames, RawWindows
from apnea_tf.features.cache import PreparedNight
from apnea_tf.training.fit.learning_rates import epoch_learning_rate
from apnea_tf.training.pipeline.augmentation import augment
from apnea_tf.training.pipeline.batches import check_fits_in_memory, epoch_batches, make_pool
from apnea_tf.training.pipeline.labelled_steps import select
from apnea_tf.training.spec.experiment import Augmentation, TrainingRecipe
from apnea_tf.training.spec.profiles import Limits


@pytest.fixture
def examples():
    """Every sample holds 100 * night + minute. Minutes 0 to 19 of nights 0 and 2 are chosen."""
    features, nights = RawWindows(), []
    for number in range(3):
        values = (100 * number + np.arange(30, dtype=np.float32))[:, None, None]
        frames = Frames(np.broadcast_to(values, (30, *features.window_shape)))
        labels = (np.arange(30) < 5).astype(np.int8)
        nights.append(PreparedNight(Record("c", f"n{number}", f"s{number}", None), frames, labels))
    return select(features, nights, [(np.arange(30) < 20) & (number != 1) for number in range(3)])


CHOSEN = [*range(20), *range(200, 220)]


def drawn(examples, recipe, epochs, steps):
    pool = make_pool(examples, recipe, seed=0)
    batches = [b for epoch in range(epochs) for b in epoch_batches(pool, recipe, 0, epoch, steps)]
    windows, labels, weights = map(np.concatenate, zip(*batches, strict=True))
    return windows[:, 0, 0], labels, weights


def test_short_epochs_reach_every_window_once_with_its_own_label(examples):
    values, labels, weights = drawn(examples, TrainingRecipe(batch_size=4), epochs=5, steps=2)
    assert sorted(values) == CHOSEN and values.tolist() != CHOSEN
    np.testing.assert_array_equal(labels, values % 100 < 5)
    assert (weights == 1).all()


def test_class_weights_give_each_class_half_the_loss(examples):
    _, labels, weights = drawn(examples, TrainingRecipe(batch_size=4, class_weights=True), 1, 10)
    assert [weights[labels == label].sum() for label in (0, 1)] == pytest.approx([20, 20])


@pytest.mark.parametrize("method", ["oversample", "smote"])
def test_resampling_balances_the_classes_from_training_windows(examples, method):
    recipe = TrainingRecipe(batch_size=6, resampling=method, class_weights=True)
    values, labels, weights = drawn(examples, recipe, epochs=1, steps=10)
    assert labels.sum() == 30 and (weights == 1).all()
    assert sorted(values[labels == 0]) == [value for value in CHOSEN if value % 100 >= 5]
    made = set(values[labels == 1].tolist()) - set(CHOSEN)
    assert len(made) == (20 if method == "smote" else 0)
    assert all(0 <= value <= 204 for value in made)


def test_a_sample_keeps_windows_labels_and_names_together(examples):
    sample = examples.sample(9, seed=3)
    values = sample.windows(np.arange(9))[:, 0, 0]
    predictions = sample.with_probabilities(values)
    assert set(values) < set(CHOSEN)
    assert predictions.night.tolist() == [f"n{int(value // 100)}" for value in values]
    np.testing.assert_array_equal(predictions.step, values % 100)
    np.testing.assert_array_equal(predictions.labels, values % 100 < 5)


def test_too_many_windows_at_once_are_refused_before_allocating(examples):
    with pytest.raises(InputError, match="SMOTE needs all 600,000 training windows at once"):
        check_fits_in_memory(examples, 600_000, "SMOTE")


def altered(window, **settings):
    batch = np.tile(np.asarray(window, np.float32)[None, :, None], (50, 1, 1))
    augment(batch, Augmentation(probability=1, **settings), np.random.default_rng(0))
    return batch[..., 0]


def test_each_augmentation_stays_within_its_amount():
    ones = np.ones(1000)
    gains = altered(ones, amplitude_scale=0.2)[:, 0]
    assert 0.8 <= gains.min() < 0.85 and 1.15 < gains.max() <= 1.2
    assert altered(ones, noise_sd=0.05).std() == pytest.approx(0.05, rel=0.02)
    kept = altered(ones, crop=0.1).sum(axis=1)
    assert 900 <= kept.min() < 920 and kept.max() > 980
    speeds = np.diff(altered(np.arange(1000), time_stretch=0.1))[:, 500]
    assert 0.9 <= speeds.min() < 0.93 and 1.07 < speeds.max() <= 1.1


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        (Limits(), (50, 400)),
        (Limits(20_000, 10), (50, 400)),
        (Limits(8_100, 10), (20, 400)),
        (Limits(300, 10), (10, 30)),
        (Limits(3, 10), (3, 1)),
    ],
)
def test_a_step_cap_drops_epochs_and_then_shortens_them(limits, expected):
    assert limits.schedule(50, 400) == expected


def test_the_step_schedule_is_compressed_into_a_capped_run():
    schedule = {"kind": "step", "factor": 0.5, "start_epoch": 60, "every_epochs": 20}
    recipe = TrainingRecipe(epochs=100, learning_rate=1, schedule=schedule)
    rates = [epoch_learning_rate(recipe, 100, [0] * epoch) for epoch in (0, 59, 60, 79, 80)]
    assert rates == [1, 1, 0.5, 0.5, 0.25]
    assert [epoch_learning_rate(recipe, 5, [0] * epoch) for epoch in range(5)] == [
        1,
        1,
        1,
        0.5,
        0.25,
    ]


def test_the_plateau_schedule_waits_for_its_patience():
    schedule = {"kind": "plateau", "factor": 0.5, "patience": 2, "min_learning_rate": 0.2}
    recipe, losses = TrainingRecipe(learning_rate=1, schedule=schedule), [5, 6, 4, 5, 5, 5, 5, 5, 5]
    rates = [epoch_learning_rate(recipe, 50, losses[:epoch]) for epoch in range(10)]
    assert rates == [1, 1, 1, 1, 1, 0.5, 0.5, 0.25, 0.25, 0.2]
