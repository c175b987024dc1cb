"""One assessment for many stocks."""
