"""PyTensor Ops over the kernels."""
