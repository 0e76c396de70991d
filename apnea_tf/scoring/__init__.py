"""A model bundle and a recording in, scored minutes out. Nothing here imports TensorFlow."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from apnea_tf.scoring.pipeline import score

__all__ = ["score"]


def __getattr__(name: str) -> Any:
    # On first use, so that reading a bundle does not load the readers and the beat detector.
    if name != "score":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from apnea_tf.scoring.pipeline import score

    return score
