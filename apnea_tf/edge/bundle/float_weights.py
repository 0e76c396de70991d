"""What a bundle keeps of each network so that it can be trained further. Scoring reads none of it.

`model.keras` is the network just before it was quantized, so after any pruning. `training.json`
holds the recipe that trained it, and ties both to the bundle's int8 network.
"""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from apnea_tf import atomic
from apnea_tf.scoring.bundle import model_digest
from apnea_tf.training.fit.building import save_model
from apnea_tf.training.spec.experiment import TrainingRecipe

NETWORK_FILE = "model.keras"
TRAINING_FILE = "training.json"


class Training(BaseModel):
    """The contents of `training.json`."""

    format_version: Literal[1] = 1
    keras_sha256: str
    tflite_sha256: str
    recipe: TrainingRecipe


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
