"""Tables of counts, from CSV, TSV and xlsx."""
