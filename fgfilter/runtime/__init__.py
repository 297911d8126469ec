"""How work is run: compiling, limits of memory and cores, progress bars and seeds."""
