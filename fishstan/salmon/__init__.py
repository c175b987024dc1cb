"""Newman's hierarchical model of salmon harvest and migration."""
