"""What one of several processes takes of its machine: GPUs, and an address to listen on."""

import contextlib
import ipaddress
import socket
from collections.abc import Mapping

VISIBLE = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES")


def own_gpus(environment: Mapping[str, str], host: str, process_id: int) -> list[int] | None:
    """Processes that share a machine take one each. None means all that this process can see."""
    visible = next((environment[name].split(",") for name in VISIBLE if name in environment), None)
    if environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    if "SLURM_LOCALID" not in environment:
        return [process_id] if names_this_machine_only(host) and visible is None else None
    alone = environment.get("SLURM_NTASKS", "") == environment.get("SLURM_STEP_NUM_NODES")
    # Slurm then hides the other tasks' GPUs, and each task counts its own from 0.
    bound = "SLURM_GPUS_PER_TASK" in environment or "gpu" in environment.get(
        "SLURM_TRES_PER_TASK", ""
    )
    if alone or bound:
        return None
    place = int(environment["SLURM_LOCALID"])
    return [place % len(visible) if visible else place]


def listening_host(host: str) -> str:
    """`host`, unless the machine takes its own name for loopback, as Debian and Ubuntu do.

    Other machines know that name by another address, which cannot be told from here.
    """
    if not names_this_machine_only(host):
        with contextlib.suppress(OSError):  # JAX reports a name that does not resolve
            if all(_is_loopback(str(found[4][0])) for found in socket.getaddrinfo(host, None)):
                return "0.0.0.0"
    return host


def names_this_machine_only(host: str) -> bool:
    return "localhost" in host.lower() or _is_loopback(host.strip("[]"))


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False
