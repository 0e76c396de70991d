"""How much work a profile allows. Limits count steps, never time, so results repeat."""

from dataclasses import dataclass

from apnea_tf.recording import Origin
from apnea_tf.training.spec.experiment import Experiment, Profile


@dataclass(frozen=True)
class Limits:
    """For one fold. None is no limit.

    Attributes:
        min_epochs: Epochs are shortened until this many fit in `steps`, so that a capped run still
            has a learning curve and something to resume from.
        enough_accuracy: A network stops after an epoch whose training accuracy reaches this.
    """

    steps: int | None = None
    min_epochs: int = 1
    validation_windows: int | None = None
    test_windows: int | None = None
    enough_accuracy: float | None = None

    def schedule(self, epochs: int, steps_per_epoch: int) -> tuple[int, int]:
        """The recipe's epochs and steps per epoch, cut to fit."""
        if self.steps is None or epochs * steps_per_epoch <= self.steps:
            return epochs, steps_per_epoch
        shortened = min(steps_per_epoch, max(1, self.steps // min(epochs, self.min_epochs)))
        return min(epochs, self.steps // shortened), shortened


def limits_of(experiment: Experiment, profile: Profile, origin: Origin) -> Limits:
    if profile == "smoke":
        return Limits(steps=2, min_epochs=2, validation_windows=16, test_windows=64)
    if profile == "quick":
        quick = experiment.quick
        # A series model predicts a night in one call, so a sample of its minutes saves nothing.
        validation = None if experiment.recipe.crops else quick.max_validation_windows
        # A figure from real signals counts every minute.
        test = None if origin == "real" else quick.max_test_windows
        return Limits(quick.max_steps, quick.min_epochs, validation, test)
    return Limits()
