"""Measure the error of some settings, against a better answer on a sample of the model."""
