"""A model bundle and a recording in, scored minutes out. Nothing here imports TensorFlow."""
