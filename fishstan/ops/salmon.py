"""The likelihood of a tagged salmon cohort's recoveries, as a PyTensor Op."""

from fishstan.salmon.season import Season

__all__ = ["Season"]
