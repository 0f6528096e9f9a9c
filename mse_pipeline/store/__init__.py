"""The zarr store of a run. docs/store.md describes its format."""
