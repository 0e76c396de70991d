"""What a bundle keeps of each network so that it can be trained further. Scoring reads none of it.

`model.keras` is the network just before it was quantized, so after any pruning. `training.json`
holds the recipe that trained it, and ties both to the bundle's int8 network.
"""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from apnea_tf import atomic
from apnea_tf.errors import InputError
from apnea_tf.scoring.bundle import Bundle, model_digest
from apnea_tf.training.fit.building import save_model
from apnea_tf.training.spec.experiment import NETWORK_FILE, TrainingRecipe

TRAINING_FILE = "training.json"


class Training(BaseModel):
    """The contents of `training.json`."""

    format_version: Literal[1] = 1
    keras_sha256: str
    tflite_sha256: str
    recipe: TrainingRecipe


def read_training(network: Bundle) -> Training:
    """How a network was trained. Refuse one whose float weights are missing or another's."""
    path, weights = network.folder / TRAINING_FILE, network.folder / NETWORK_FILE
    if not (path.is_file() and weights.is_file()):
        raise InputError(
            f"{network.name}: has no float weights to start from; use any_sensor or beat_tcn, "
            "or export this model again"
        )
    try:
        training = Training.model_validate_json(path.read_bytes())
    except ValidationError:
        raise InputError(f"{path}: damaged, or written by a newer apnea-tf") from None
    digests = model_digest(weights.read_bytes()), network.manifest.sha256
    if digests != (training.keras_sha256, training.tflite_sha256):
        raise InputError(f"{weights}: damaged, or not the weights of this bundle")
    return training


def write_float_weights(folder: Path, model: Any, recipe: TrainingRecipe, tflite: bytes) -> None:
    """Save `model`, from which `tflite` was made, into a bundle that is being written."""
    save_model(model, folder)
    training = Training(
        keras_sha256=model_digest((folder / NETWORK_FILE).read_bytes()),
        tflite_sha256=model_digest(tflite),
        recipe=recipe,
    )
    atomic.write_json(
        folder / TRAINING_FILE,
        {**training.model_dump(), "recipe": recipe.model_dump(mode="json", exclude_none=True)},
    )
