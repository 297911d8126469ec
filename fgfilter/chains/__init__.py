"""The hidden chains: their states, and one contract for every kind of transition."""
