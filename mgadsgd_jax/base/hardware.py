"""What a choice between two ways to compute the same thing may depend on."""

from typing import NamedTuple


class Hardware(NamedTuple):
    """Where an oracle or a mixer will run. It changes how they compute, never the result."""

    platform: str = "cpu"
    lanes: int = 1  # seeds computed side by side
    fast_path: bool = True
    cores: int = 0  # for the kernel; with none, JAX does everything
