"""Adds up the evidence of a bundle's networks, by the sources that worked in each minute."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from apnea_tf.scoring.bundle import Manifest


def blended(manifest: Manifest, logits: Mapping[str, NDArray[np.float64]]) -> NDArray[np.float64]:
    """Each minute's probability of apnea, or NaN if no source worked in it.

    Args:
        logits: By source, its network's output for each minute; NaN where it did not work.
    """
    count = len(next(iter(logits.values())))
    total = np.full(count, np.nan)
    for row in manifest.blends:
        if row.weights.keys() <= logits.keys():
            fits = [np.isfinite(own) == (source in row.weights) for source, own in logits.items()]
            here = np.all(fits, axis=0)
            evidence = sum(weight * logits[source][here] for source, weight in row.weights.items())
            total[here] = row.intercept + evidence
    return 0.5 + 0.5 * np.tanh(total / 2)  # the sigmoid, in a form that cannot overflow
