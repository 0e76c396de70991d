"""Whether an export passes. It is decided without the test set, which only reports."""

from dataclasses import dataclass

import numpy as np

from apnea_tf.edge.bundle import checks
from apnea_tf.edge.compress.stages import Scored
from apnea_tf.edge.recipe import ExportRecipe
from apnea_tf.errors import InputError
from apnea_tf.training.fit.building import is_network
from apnea_tf.training.fit.prediction import predict
from apnea_tf.training.pipeline.fold_data import FoldData
from apnea_tf.training.pipeline.labelled_steps import Examples, select
from apnea_tf.training.runs.finished import Run

# With less of the rarer label, as one healthy person gives, a sound model can miss the majority.
_LEAST_MINORITY = 0.15
_TRAINING_SAMPLE = 4000


@dataclass(frozen=True)
class Verdict:
    """What a passed export was judged on, and each stage's accuracy there."""

    on: str
    minutes: int
    majority_rate: float
    accuracy: dict[str, float]


def capped(recipe: ExportRecipe, examples: Examples) -> Examples:
    """As many of the examples as the recipe allows to be scored."""
    return examples.sample(recipe.checks.max_test_minutes or len(examples))


def validation_minutes(recipe: ExportRecipe, run: Run, data: FoldData) -> Examples:
    """Every minute of the validation people, of which training may have watched only a sample."""
    validation = data.validation
    if not run.leaks and run.profile != "smoke":
        labelled = [night.labels >= 0 for night in validation.nights]
        validation = select(validation.features, validation.nights, labelled)
    return capped(recipe, validation)


def training_minutes(recipe: ExportRecipe, data: FoldData) -> Examples:
    """A sample, to stand in where there are no validation people."""
    return capped(recipe, data.train.sample(_TRAINING_SAMPLE))


def require_learning(recipe: ExportRecipe, run: Run, data: FoldData) -> None:
    """Raise NotLearnedError, before any compression, for a model at the majority rate."""
    model = run.folds[0].load_model()
    if not is_network(model):
        raise InputError(f"{run.folds[0].path}: only a Keras model can be exported")
    if run.profile == "smoke":  # It tests the software, and its card says so.
        return
    examples, kind = validation_minutes(recipe, run, data), "validation"
    if not len(examples) or _majority_rate(examples.labels) > 1 - _LEAST_MINORITY:
        examples, kind = training_minutes(recipe, data), "training"
    minutes = f"{len(examples):,} {kind} minutes"
    checks.check_learned(examples.labels, predict(model, examples), minutes)


def judge(recipe: ExportRecipe, run: Run, scored: Scored, on: str) -> Verdict:
    """Raise CheckFailedError if compression cost more accuracy than the recipe allows."""
    accuracies, count = scored.accuracies(), len(scored.logits)
    stages = list(accuracies.values())
    # Pruning may well cost training accuracy. There, this is to catch a faulty conversion.
    before = stages[-2] if on == "training" else stages[0]
    each = ", ".join(f"{stage} {accuracy:.2%}" for stage, accuracy in accuracies.items())
    if run.profile != "smoke":  # An untrained model's answers all lie on the threshold.
        try:
            allowed = recipe.checks.max_accuracy_loss
            checks.check_accuracy(before, stages[-1], allowed, f"{count:,} {on} minutes")
        except checks.CheckFailedError as error:
            raise checks.CheckFailedError(f"{error} ({each})") from None
    return Verdict(on, count, _majority_rate(scored.predictions.labels), accuracies)


def _majority_rate(labels: np.ndarray) -> float:
    return float(max(labels.mean(), 1 - labels.mean()))
