"""Test support: references, scenes, and CUDA without a GPU."""
