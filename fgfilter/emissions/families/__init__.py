"""The built-in families of emissions, a file for each."""
