"""What a bundle gets beside its network: the detector in C, its figures, and its card."""

from typing import Any

from apnea_tf import atomic
from apnea_tf.edge import cortex_m
from apnea_tf.edge.bundle.model_card import RESULT_FILE, model_card
from apnea_tf.errors import InputError
from apnea_tf.scoring.bundle import Bundle


def finish_bundle(bundle: Bundle, result: dict[str, Any]) -> None:
    """Write `c/` if the bundle can run on the chip, then export.json and README.md."""
    folder = bundle.folder
    try:
        cortex_m.check_streamable(bundle)
    except InputError as error:
        result = result | {"no_firmware_because": str(error).replace(str(folder), bundle.name)}
    else:
        cortex_m.write_sources(bundle, folder / "c")
    atomic.write_json(folder / RESULT_FILE, result)
    atomic.write_text(folder / "README.md", model_card(bundle.manifest, result))
