"""One network of a bundle, trained further from its float weights and quantized again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from apnea_tf.backend import load_tensorflow
from apnea_tf.datasets.records import Record
from apnea_tf.edge.bundle.float_weights import read_training
from apnea_tf.edge.compress.quantize import to_tflite
from apnea_tf.edge.compress.stages import range_windows
from apnea_tf.edge.recipe import Quantization
from apnea_tf.features.cache import lacks, prepare
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.training.fit.building import load_network
from apnea_tf.training.fit.fitting import fine_tune
from apnea_tf.training.pipeline.fold_data import FoldData
from apnea_tf.training.pipeline.labelled_steps import select
from apnea_tf.training.spec.experiment import Experiment, ModelSettings

load_tensorflow()
import keras  # noqa: E402

STEPS_A_NIGHT = 20
FEWEST_STEPS, MOST_STEPS = 100, 1000
RATE_SHARE = 0.125  # of the learning rate that the network was first trained with


@dataclass(frozen=True, eq=False)
class Tuned:
    """A trained network, and its int8 form."""

    model: keras.Model
    tflite: bytes


def can_learn_from(network: Bundle, record: Record) -> bool:
    features = network.manifest.features
    has_sensor = features.reads_heart or bool(record.channels & set(features.sensor_inputs))
    return has_sensor and not lacks(record, features)


def default_steps(nights: int) -> int:
    return min(max(FEWEST_STEPS, STEPS_A_NIGHT * nights), MOST_STEPS)


def tune(
    network: Bundle, records: Sequence[Record], steps: int, on_step: Callable[[], object]
) -> Tuned:
    """Train on every labelled minute of `records`, by the recipe that the bundle keeps."""
    features, recipe = network.manifest.features, read_training(network).recipe
    nights = prepare(records, features)
    nothing = select(features, [], [])
    # The network is loaded, so the experiment's builder is never called.
    design = Experiment(
        name="finetune", features=features, model=ModelSettings(builder="none:none"), recipe=recipe
    )
    data = FoldData(
        design, select(features, nights, [n.labels >= 0 for n in nights]), nothing, nothing
    )
    keras.backend.clear_session(free_memory=False)
    keras.utils.set_random_seed(0)
    model = load_network(network.folder)
    ticker = keras.callbacks.LambdaCallback(on_train_batch_end=lambda batch, logs: on_step())
    fine_tune(model, data, steps, RATE_SHARE * recipe.learning_rate, [ticker])
    # A copy, because the trained one would be saved with its optimizer.
    plain = load_network(network.folder)
    plain.set_weights(model.get_weights())
    return Tuned(plain, to_tflite(plain, range_windows(data, Quantization().windows, 0)))
