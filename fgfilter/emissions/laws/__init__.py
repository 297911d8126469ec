"""The law of one observation, and quantiles of mixtures of such laws."""

from .closed_forms import Count, Law, Normal, is_count

__all__ = ["Count", "Law", "Normal", "is_count"]
