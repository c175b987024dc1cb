"""Spawners and their recruits: one river by age in `runs/`, and many rivers together in `rivers/`."""
