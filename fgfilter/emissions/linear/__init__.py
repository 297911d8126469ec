"""The tables and the M-step of `LinearGaussian`, for many factors at once."""
