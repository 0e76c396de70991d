"""Sleep apnea detection from ECG and respiration. A research and screening aid, not a diagnosis."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from apnea_tf.moved import keep_released_paths
from apnea_tf.version import __version__ as __version__

if TYPE_CHECKING:
    from apnea_tf.errors import InputError
    from apnea_tf.readers import read_recording
    from apnea_tf.recording import Channel, Recording
    from apnea_tf.scoring import score
    from apnea_tf.signals.beats import detect_beats
    from apnea_tf.training.pipeline.windows import windows

keep_released_paths()

__all__ = [
    "Channel",
    "InputError",
    "Recording",
    "detect_beats",
    "read_recording",
    "score",
    "windows",
]

# Imported on first use, so that `apnea-tf --help` does not wait for NumPy and SciPy.
_HOMES = {
    "Channel": "recording",
    "InputError": "errors",
    "Recording": "recording",
    "detect_beats": "signals.beats",
    "read_recording": "readers",
    "score": "scoring",
    "windows": "training.pipeline.windows",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
