"""Users' files to clean tables."""
