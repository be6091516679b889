"""What `gpusar doctor` and `gpusar bench` run."""
