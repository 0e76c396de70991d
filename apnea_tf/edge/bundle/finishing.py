"""What a bundle gets beside its network: the detector in C, its figures, and its card."""

from typing import Any

from apnea_tf import atomic
from apnea_tf.edge import cortex_m
from apnea_tf.edge.bundle.model_card import RESULT_FILE, model_card
from apnea_tf.errors import InputError
from apnea_tf.scoring.bundle import Bundle


def write_detector(bundle: Bundle) -> dict[str, str]:
    """Write `c/`, or return why the bundle cannot run on the chip, as a key of export.json."""
    try:
        cortex_m.check_streamable(bundle)
    except InputError as error:
        return {"no_firmware_because": str(error).replace(str(bundle.folder), bundle.name)}
    cortex_m.write_sources(bundle, bundle.folder / "c")
    return {}


def finish_bundle(bundle: Bundle, result: dict[str, Any]) -> None:
    """Write `c/` if the bundle can run on the chip, then export.json and README.md."""
    folder = bundle.folder
    result = result | write_detector(bundle)
    atomic.write_json(folder / RESULT_FILE, result)
    atomic.write_text(folder / "README.md", model_card(bundle.manifest, result))
