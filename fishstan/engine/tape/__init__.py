"""A PyTensor graph as scalar instructions, and the interpreter that runs them."""
