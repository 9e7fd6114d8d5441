"""Four A100s that can be compiled for, though not run on."""

import shutil
from importlib.metadata import distributions

import jax
from jax.experimental import topologies

# What XLA would otherwise ask the card.
FACTS = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": 2_039_040_000_000,
    "device_memory_size": 85_100_068_864,
}


def missing() -> str:
    """What this machine lacks, or nothing."""
    if not any(
        each.name.lower().replace("_", "-").startswith("jax-cuda") for each in distributions()
    ):
        return "JAX's CUDA plugin is not installed; `make accelerators` installs it"
    return "" if shutil.which("ptxas") else "ptxas is not on the path; it is part of CUDA's toolkit"


def devices() -> list[jax.Device]:
    facts = " ".join(f"{name}: {value}" for name, value in FACTS.items())
    card = (
        f"gpu_device_info {{ {facts} cuda_compute_capability {{ major: 8 }} }} "
        'platform_name: "CUDA" device_description_str: "A100"'
    )
    return topologies.get_topology_desc(
        platform="cuda", target_config=card, topology="1x1x4"
    ).devices
