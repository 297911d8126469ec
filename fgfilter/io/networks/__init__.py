"""Networks of stations, from GraphML, GTFS and tables."""
