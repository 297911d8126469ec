"""Compiled loops and codes of values, which emissions and the engine share."""
