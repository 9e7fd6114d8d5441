"""The kit's real programs, compiled for an A100 by XLA's GPU compiler, which needs no GPU."""
