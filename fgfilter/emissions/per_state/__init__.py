"""Emissions that have parameters of their own for each joint state."""
