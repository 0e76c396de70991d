"""From a trained run to a bundle: prune, quantize, verify, and write the C sources."""
