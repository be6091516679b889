"""Compiling and running the CUDA kernels on a machine with no GPU."""
