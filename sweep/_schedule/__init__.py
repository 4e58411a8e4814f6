"""Tiles to workers: preparing a job for the engine, dask, and progress."""
