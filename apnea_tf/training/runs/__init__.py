"""Many folds: the plan, workers, Ray, run folders and progress."""

from apnea_tf.moved import released_names

__getattr__ = released_names(__name__)
