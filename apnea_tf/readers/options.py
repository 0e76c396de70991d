"""What the user said about a file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from apnea_tf.errors import InputError
from apnea_tf.readers import limits


@dataclass(frozen=True)
class Options:
    """The arguments of `read_recording` that reach a format's reader.

    Attributes:
        names: The label or number that the user gave for each of some channels.
        wanted: The channels to load; None for all.
    """

    kind: str | None = None
    fs: float | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    wanted: Collection[str] | None = None

    def __post_init__(self) -> None:
        if self.kind not in (None, "ecg", "rr", "beats"):
            raise InputError(f"--kind must be ecg, rr or beats, not {self.kind!r}")
        if self.fs is not None:
            limits.check_rate(self.fs)
