"""An assessor's own tables to a Stock."""
