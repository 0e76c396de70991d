"""Learning rates that change between epochs. Each follows from the history, so it resumes."""

from collections.abc import Sequence

from apnea_tf.training.spec.experiment import PlateauSchedule, StepSchedule, TrainingRecipe


def epoch_learning_rate(recipe: TrainingRecipe, epochs: int, losses: Sequence[float]) -> float:
    """The rate for the epoch after those with `losses`, in a run of `epochs` epochs."""
    schedule, rate = recipe.schedule, recipe.learning_rate
    if isinstance(schedule, StepSchedule):
        # A capped run goes through the whole schedule, only faster.
        epoch = len(losses) * recipe.epochs // epochs
        start = schedule.start_epoch or schedule.every_epochs
        return rate * schedule.factor ** max(0, (epoch - start) // schedule.every_epochs + 1)
    if isinstance(schedule, PlateauSchedule):
        lowest, waited = float("inf"), 0
        for loss in losses:
            lowest, waited = (loss, 0) if loss < lowest else (lowest, waited + 1)
            if waited >= schedule.patience:
                rate, waited = max(rate * schedule.factor, min(rate, schedule.min_learning_rate)), 0
    return rate
