"""Prediction and simulation."""
