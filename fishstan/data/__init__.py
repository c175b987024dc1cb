"""Users' tables, read and checked."""
