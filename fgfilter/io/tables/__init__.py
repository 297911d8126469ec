"""The cells of a table in text, xlsx or Parquet, for the readers of counts and of networks."""
