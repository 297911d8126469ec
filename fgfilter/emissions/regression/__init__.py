"""Regression and autoregression by state: the laws, least squares, starts and the family."""
