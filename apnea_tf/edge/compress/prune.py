"""Magnitude pruning, by channel and by weight, and k-means weight sharing, during fine-tuning."""

import functools
import os
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from apnea_tf.backend import load_tensorflow, quiet_stderr
from apnea_tf.edge.compress.channels import channel_groups, kept_positions, remove_channels
from apnea_tf.edge.recipe import Pruning

load_tensorflow()
import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

# Shares of the fine-tuning steps. What follows each is for recovery.
_PRUNING_ENDS = 0.5
_SHARING_STARTS = 0.75
_MASK_UPDATES = 10
# Smaller kernels (first and last layers, depthwise filters) save little and cost much accuracy.
_SMALLEST_KERNEL = 512


def prune(
    model: keras.Model,
    settings: Pruning,
    fine_tune: Callable[[keras.Model, list[keras.callbacks.Callback]], object],
) -> keras.Model:
    """Prune `model` while `fine_tune` trains it for `settings.steps`; return the narrower model.

    `model` itself is changed too: it keeps its width, with zeros in place of what was pruned.
    """
    pruner = _Pruner(model, settings)
    if settings.steps:
        fine_tune(model, [pruner])
    pruner.finish()
    return remove_channels(model, pruner.groups, pruner.keep)


@functools.cache
def _tfmot() -> tuple[ModuleType, ModuleType]:
    """Its schedules and its masks. Its layer wrappers reject Keras 3, but these take any tensor."""
    legacy = os.environ.get("TF_USE_LEGACY_KERAS")
    with quiet_stderr(), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        from tensorflow_model_optimization.python.core.sparsity.keras import pruning_impl
        from tensorflow_model_optimization.sparsity import keras as schedules
    if legacy is None:  # the import sets it, and child processes would inherit it
        os.environ.pop("TF_USE_LEGACY_KERAS", None)
    return schedules, pruning_impl


def _polynomial_decay(end_step: int) -> Callable[[int], tuple[Any, Any]]:
    """From none to (nearly) all of the target."""
    frequency = max(1, end_step // _MASK_UPDATES)
    return _tfmot()[0].PolynomialDecay(0.0, 1 - 1e-6, 0, end_step, frequency=frequency)


def _magnitude_mask(weights: np.ndarray, sparsity: float) -> np.ndarray:
    """Which of the weights tensorflow-model-optimization keeps."""
    schedules, masks = _tfmot()
    mask, threshold = tf.Variable(np.ones_like(weights)), tf.Variable(weights.dtype.type(0))
    now = schedules.ConstantSparsity(sparsity, begin_step=0, frequency=1)
    variables = [(tf.constant(weights), mask, threshold)]
    masks.Pruning(lambda: 0, variables, now, (1, 1), "AVG").conditional_mask_update()
    return mask.numpy() > 0


class _Pruner(keras.callbacks.Callback):
    """Holds pruned weights at zero, and shared weights equal, after every step."""

    def __init__(self, model: keras.Model, settings: Pruning) -> None:
        super().__init__()
        self.groups = channel_groups(model) if settings.channels else []
        self.keep = [np.ones(group.size, bool) for group in self.groups]
        self._settings = settings
        self._kernels = [w for w in model.weights if w.name in ("kernel", "recurrent_kernel")]
        self._masks = [np.ones(kernel.shape, bool) for kernel in self._kernels]
        self._clusters: dict[int, np.ndarray] = {}  # kernel's index -> cluster of each kept weight
        self._step = 0
        self._end_step = max(1, round(settings.steps * _PRUNING_ENDS))
        self._schedule = _polynomial_decay(self._end_step) if settings.steps else None

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        self._step += 1
        self._constrain()
        if self._step == self._end_step:
            self._update_masks(1.0)
        elif self._schedule and self._step < self._end_step:
            due, progress = self._schedule(self._step)
            if due:
                self._update_masks(float(progress))
        if self._step >= self._settings.steps * _SHARING_STARTS:
            self._share()

    def finish(self) -> None:
        """Meet the targets whatever the fine-tuning did, such as stop early or average weights."""
        self._constrain()
        if self._step < self._end_step:
            self._update_masks(1.0)
        self._share()

    def _update_masks(self, progress: float) -> None:
        self.keep = [
            _largest(group.importance(), self._settings.channels * progress)
            for group in self.groups
        ]
        positions = kept_positions(self.groups, self.keep)
        for index, kernel in enumerate(self._kernels):
            mask = np.ones(kernel.shape, bool)
            for axis, kept in positions.get(id(kernel), ()):
                np.moveaxis(mask, axis, 0)[~kept] = False
            if self._settings.weights and mask.size >= _SMALLEST_KERNEL:
                sparsity = self._settings.weights * progress
                mask[mask.copy()] = _magnitude_mask(kernel.numpy()[mask], sparsity)
            self._masks[index] = mask
        self._constrain()

    def _share(self) -> None:
        count = self._settings.shared_values
        if count is None or self._clusters:
            return
        for index, (kernel, mask) in enumerate(zip(self._kernels, self._masks, strict=True)):
            if mask.size >= _SMALLEST_KERNEL and mask.sum() > count:
                self._clusters[index] = _k_means(kernel.numpy()[mask], count)
        self._constrain()

    def _constrain(self) -> None:
        for index, (kernel, mask) in enumerate(zip(self._kernels, self._masks, strict=True)):
            clusters = self._clusters.get(index)
            if clusters is None and mask.all():
                continue
            values = np.where(mask, kernel.numpy(), 0)
            if clusters is not None:
                means = np.bincount(clusters, values[mask]) / np.maximum(np.bincount(clusters), 1)
                values[mask] = means[clusters]
            kernel.assign(values)


def _largest(magnitudes: np.ndarray, share_dropped: float) -> np.ndarray:
    dropped = min(round(magnitudes.size * share_dropped), magnitudes.size - 1)
    kept = np.ones(magnitudes.size, bool)
    kept[np.argpartition(magnitudes, dropped)[:dropped]] = False
    return kept


def _k_means(weights: np.ndarray, count: int) -> np.ndarray:
    from sklearn.cluster import KMeans

    # Centres that start evenly spaced keep the few large weights, which matter most.
    start = np.linspace(weights.min(), weights.max(), count)[:, None]
    return KMeans(count, init=start, n_init=1, max_iter=30).fit_predict(weights[:, None])
