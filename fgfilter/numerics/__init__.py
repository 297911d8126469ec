"""How functions are compiled, how tiny probabilities are stored, and the machine's limits."""
