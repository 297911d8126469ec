"""The methods of inference. `graph.py` has the Graph Filter and Smoother."""
