"""Experiment files, protocols, fitting and run folders. TensorFlow loads only when a fit starts."""
