"""Models, as versioned JSON."""
