"""The models for a user's own stock."""
