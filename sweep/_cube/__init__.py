"""The result: its schema, its zarr store, and the `ds.sweep` accessor."""
