"""From nights to batches: labelled steps, crops and augmentation."""
