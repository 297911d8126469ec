"""Emissions that depend on the states only through their sum."""
