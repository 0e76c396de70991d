"""The converter's failure: its cause in one line, and all that it said for a log."""

import re

from apnea_tf.errors import InputError

# The most telling first. A failure's last line is only a hint on where to read more.
_CAUSES = (
    r"error: ('[^']+' op .*)",
    r"(?:Check failed|F\d{4} .*?\]):? (.*)",
    r"^[\w.]*(?:Error|Exception): (.+)",
    r"(\S.*)\s*\Z",
)


class ConverterError(InputError):
    """TensorFlow's converter refused a model, or crashed on it. `output` is all that it said."""

    def __init__(self, model: str, output: str, signal: int = 0) -> None:
        found = (re.findall(pattern, output, re.MULTILINE) for pattern in _CAUSES)
        causes = [next(filter(None, found), ["it said nothing"])[0][:300]]
        if signal:
            causes.append(
                f"it ended with signal {signal}" + ", as if out of memory" * (signal == 9)
            )
        super().__init__(f"the converter failed on {model}: {'; '.join(causes)}")
        self.output = output
