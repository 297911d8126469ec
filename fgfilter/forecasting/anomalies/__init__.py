"""Find what was unusual in a table. `search` runs the other modules, and ranks what they find."""
