"""The part of the gain that follows earlier observations. Start with `memory.py`."""
