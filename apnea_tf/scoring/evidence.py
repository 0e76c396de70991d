"""The second stage of scoring: what the networks and the rules make of the usable signals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from apnea_tf import features
from apnea_tf.recording import Recording
from apnea_tf.scoring.bundle import Bundle
from apnea_tf.scoring.inference import Model
from apnea_tf.scoring.usable import Floats, Signals, read_signals
from apnea_tf.signals.event_rules import Findings, events_in


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the networks and the rules for events found.

    Attributes:
        logits: By source, its network's logit for each minute, or NaN where it had no input.
    """

    logits: Mapping[str, Floats]
    findings: Findings


class Scorer:
    """A bundle's networks, ready to run. Not safe to share between threads."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self._models = {source: Model(network) for source, network in bundle.networks.items()}

    def evidence(self, signals: Signals, only: int | None = None) -> Evidence:
        """Run the networks on every usable minute, or on `only` one."""
        logits = {}
        for source, model in self._models.items():
            settings = model.bundle.manifest.features
            logits[source] = np.full(signals.recording.whole_minutes, np.nan)
            wanted = np.flatnonzero(signals.usable(settings))
            if len(wanted := wanted if only is None else wanted[wanted == only]):
                frames = features.compute(signals.recording, settings, None, signals.beats_s)
                logits[source][wanted] = model.logits(model.outputs(frames, wanted))
        return Evidence(logits, events_in(signals.sensors))


def source_logits(recording: Recording, bundle: Bundle) -> dict[str, Floats]:
    """By source, its network's logit for each whole minute; NaN where it did not work.

    No signal is left out for what only the whole night shows, such as a paced rhythm.
    """
    return dict(Scorer(bundle).evidence(read_signals(recording, bundle)).logits)
