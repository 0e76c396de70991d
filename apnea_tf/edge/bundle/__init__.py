"""From compressed folds to a bundle: checks, calibration and the model card."""
