"""Estimate each part of the gain from training rows, before EM."""
