"""An experiment's windows as `tf.data` datasets, for a training loop of one's own."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from apnea_tf.backend import load_tensorflow, require_train_extra
from apnea_tf.errors import InputError
from apnea_tf.features.cache import prepare
from apnea_tf.training.pipeline.cohorts import gather, open_records
from apnea_tf.training.pipeline.fold_data import divide
from apnea_tf.training.pipeline.labelled_steps import Examples
from apnea_tf.training.spec import protocols
from apnea_tf.training.spec.experiment import (
    PROTOCOLS,
    Experiment,
    Protocol,
    SplitSettings,
    load_experiments,
)

if TYPE_CHECKING:
    import tensorflow as tf


class Windows(NamedTuple):
    """Batches of (windows, labels). A label is 1 for apnea and 0 for normal."""

    train: "tf.data.Dataset"
    validation: "tf.data.Dataset"
    test: "tf.data.Dataset"


def windows(
    experiment: Experiment | str | Path,
    data: str | Path | None = None,
    protocol: Protocol = "subject_cv",
    fold: int = 0,
    *,
    cohort: str | Path | None = None,
    batch_size: int = 32,
    rendered: bool = False,
    seed: int = 0,
) -> Windows:
    """Give an experiment's training, validation and test windows to your own `model.fit`.

    The folds are those of `apnea-tf train`, so no person is in two of the three, unless `protocol`
    is "shuffled". Windows are cut as they are needed, from features that are cached on disk.
    Training windows come in a new order in each epoch, and are not augmented.

    Args:
        experiment: A name from `apnea-tf list`, or an experiment file. It sets the features.
        data: The folder that holds a folder for each cohort. By default they are downloaded.
        fold: Counted from 0.
        cohort: A name or a folder, in place of the experiment's own cohorts.
        rendered: Make an ECG at the annotated beats of nights that have none.
    """
    require_train_extra()
    design = experiment if isinstance(experiment, Experiment) else _one_experiment(experiment)
    if protocol not in PROTOCOLS:
        raise InputError(f"protocol must be one of {', '.join(PROTOCOLS)}, not {protocol!r}")
    if cohort:
        design = design.model_copy(update={"cohorts": (str(cohort),)})
    opener = partial(open_records, data_root=None if data is None else Path(data))
    records = protocols.taking_part(protocol, gather(design, opener, rendered).records)
    share = design.split.validation_fraction or SplitSettings().validation_fraction
    split = design.split.model_copy(update={"validation_fraction": share})
    if fold not in range(count := len(protocols.fold_names(protocol, records, split))):
        raise InputError(f"fold must be from 0 to {count - 1} under {protocol}, not {fold!r}")
    nights = prepare(records, design.features)
    labels = {protocols.record_key(night.record): night.labels for night in nights}
    released = (night for night in nights if not night.record.withheld)
    severity = {protocols.record_key(n.record): protocols.apnea_share(n.labels) for n in released}
    roles = protocols.assign_roles(protocol, records, labels, severity, split, fold)
    parts = divide(design, nights, roles)
    return Windows(
        _dataset(parts.train, batch_size, np.random.default_rng(seed)),
        _dataset(parts.validation, batch_size, None),
        _dataset(parts.test, batch_size, None),
    )


def _one_experiment(name: str | Path) -> Experiment:
    first, *others = load_experiments(name)
    if others:
        raise InputError(
            f"{name}: holds {1 + len(others)} experiments; name one, such as {first.name}"
        )
    return first


def _dataset(examples: Examples, batch_size: int, shuffler: np.random.Generator | None) -> Any:
    load_tensorflow()
    import tensorflow as tf

    starts = range(0, len(examples), batch_size)

    def batches() -> Iterator[tuple[Any, Any]]:
        order = shuffler.permutation(len(examples)) if shuffler else np.arange(len(examples))
        for start in starts:
            rows = order[start : start + batch_size]
            yield examples.windows(rows), examples.labels[rows, None].astype(np.float32)

    shapes = (None, *examples.features.window_shape), (None, 1)
    dataset = tf.data.Dataset.from_generator(
        batches, output_signature=tuple(map(tf.TensorSpec, shapes))
    )
    return dataset.apply(tf.data.experimental.assert_cardinality(len(starts))).prefetch(2)
