"""Filtering and smoothing."""
