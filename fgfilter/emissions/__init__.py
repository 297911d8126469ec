"""Emissions: how the observations depend on the hidden states.

An `Emission` (contract.py) is one factor's law. A `Family` (family.py) is the like factors of a
model, treated together. `Emissions` (emission_set.py) is a model's list of families, which
registry.py chooses. traits.py answers what other packages ask about a single emission.
A new emission starts from `Parametric` (parametric.py).

families/   a file for each built-in emission
called/     the family that calls each emission's own methods, and so serves any callable
sums/, per_state/, linear/   the families that compute on arrays of many factors' parameters
laws/       the law of one observation, and quantiles of mixtures of those
m_step/     ties and fixed parameters, floors, and numerical optimisers
"""
