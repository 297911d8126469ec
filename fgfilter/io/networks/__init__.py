"""Networks of stations, from GraphML."""
