"""Models of passenger flows, and changes to them."""
