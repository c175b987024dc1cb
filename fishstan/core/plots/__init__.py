"""The figures that every fit has, and the style of all figures."""
