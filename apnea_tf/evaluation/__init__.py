"""Metrics, confidence intervals and explanations."""
