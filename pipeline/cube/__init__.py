"""The Zarr cube: its format, building it from records, and reading it."""
