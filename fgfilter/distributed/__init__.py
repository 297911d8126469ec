"""Run on a Dask cluster. Only `cuts`, `shards` and `tasks` import without Dask."""
