"""Emissions: the contract, a family per file, and their evaluation for many factors at once."""
