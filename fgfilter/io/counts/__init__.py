"""From the cells of a table to counts, with a row per time and a column per factor."""
