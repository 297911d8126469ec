"""Gibbs sampling of one chain's whole path at a time, for any model, coupled or not."""
