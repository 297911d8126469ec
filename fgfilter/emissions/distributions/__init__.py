"""What serves `StateDistribution`: SciPy's laws, their M-step, starts and forecasts."""
