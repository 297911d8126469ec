"""Learning parameters by expectation-maximisation."""
