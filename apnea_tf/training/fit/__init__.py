"""One fold: building a model, its loss and optimizer, epochs and checkpoints."""
