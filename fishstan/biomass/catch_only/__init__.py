"""Assessment from catches alone, and an assumed depletion."""
