"""The devices that a run takes unless it is given some."""

import functools
import os
from typing import Any

import jax

from mgadsgd_jax.base.host import cores


def default_devices() -> list[jax.Device]:
    """That of `jax.default_device`; or the local ones; or, for a lone CPU device, one per core."""
    if (chosen := jax.config.values["jax_default_device"]) is not None:
        return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]
    devices = jax.local_devices()
    alone = jax.device_count() == 1 and devices[0].platform == "cpu"
    if alone and cores() > 1 and not cpu_devices_are_chosen():
        return _own_devices(cores()) or devices
    return devices


def cpu_devices_are_chosen() -> bool:
    by_flag = "device_count" in os.environ.get("XLA_FLAGS", "")
    return by_flag or jax.config.values["jax_num_cpu_devices"] >= 0


@functools.cache
def _own_devices(count: int) -> list[jax.Device]:
    """They belong to a client of the kit's own, so `jax.devices()` stays as the user has it."""
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(num_devices=count)
        return client.devices()
    except (ImportError, TypeError):  # jaxlib does not promise this function
        return []
