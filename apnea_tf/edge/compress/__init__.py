"""Pruning, weight sharing and quantization."""
