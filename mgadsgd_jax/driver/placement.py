"""Where seeds and nodes lie on the devices. In a sweep, each configuration's seeds count anew.

The seeds are cut into blocks, which take turns. A device runs `width` seeds of a block side by
side. An array of a block is sharded along its first axis, whose length is devices · width.
"""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from mgadsgd_jax.base.errors import InputError, choose
from mgadsgd_jax.base.host import LARGE_ITERATE, cores
from mgadsgd_jax.base.partition import Partition, stack_padded
from mgadsgd_jax.base.pytrees import on_device
from mgadsgd_jax.base.types import Array, PyTree
from mgadsgd_jax.driver.devices import default_devices
from mgadsgd_jax.driver.processes import on_host
from mgadsgd_jax.problems.base import Workload

SEEDS, NODES = "seeds", "nodes"
CACHE_ENTRIES = 2**15  # of one iterate, over a device's seeds: they then stay in a CPU's cache
DATA_PER_ENTRY = 16


@dataclasses.dataclass(frozen=True)
class Placement:
    """Each device has all the nodes and some of a block's seeds."""

    mesh: Mesh
    width: int

    @property
    def platform(self) -> str:
        return platform_of(self.mesh.devices.flat[0])

    @property
    def block_size(self) -> int:
        return self.mesh.size * self.width

    @property
    def split(self) -> NamedSharding:
        return NamedSharding(self.mesh, P(*self.mesh.axis_names))

    @property
    def of_data(self) -> NamedSharding:
        return NamedSharding(self.mesh, P())

    def blocks(self, seeds: int) -> int:
        return -(-seeds // self.block_size)

    def narrowed(self, seeds: int, most: int) -> "Placement":
        """With the fewest equal blocks in which a device runs at most so many of the seeds."""
        each = -(-seeds * self.width // self.block_size)
        return dataclasses.replace(self, width=even_share(each, max(most, 1)))

    def in_blocks(self, by_seed: Array, by_node: bool = False) -> list[Array]:
        """`by_node` says that a node axis follows. Spare places repeat the first seeds."""
        places = np.arange(self.blocks(len(by_seed)) * self.block_size) % len(by_seed)
        return [by_seed[some] for some in places.reshape(-1, self.block_size)]

    def fetch(self, blocks: Sequence[jax.Array], by_node: bool = False) -> np.ndarray:
        """Undo `in_blocks`. The spare places come last."""
        return np.concatenate(list(map(on_host, blocks)))

    def earliest(self, iterations: Sequence[jax.Array]) -> np.ndarray:
        """For each seed, the earliest iteration that a device noted, or 0 if none did."""
        return self.fetch(iterations)


@dataclasses.dataclass(frozen=True)
class NodePlacement(Placement):
    """Each device has some of the nodes and all of a block's seeds."""

    partition: Partition

    @property
    def block_size(self) -> int:
        return self.width

    @property
    def of_data(self) -> NamedSharding:
        return self.split

    def in_blocks(self, by_seed: Array, by_node: bool = False) -> list[Array]:
        devices = range(self.mesh.size)
        rows = [(slice(None), self.partition.nodes(each)) if by_node else () for each in devices]
        blocks = super().in_blocks(by_seed)
        return [np.concatenate(stack_padded([block[own] for own in rows])) for block in blocks]

    def fetch(self, blocks: Sequence[jax.Array], by_node: bool = False) -> np.ndarray:
        if not by_node:
            return self._by_device(blocks)[0]
        devices, rows = self.partition.locate(np.arange(self.partition.n))
        return self._by_device(blocks)[devices, :, rows].swapaxes(0, 1)

    def earliest(self, iterations: Sequence[jax.Array]) -> np.ndarray:
        return np.ma.masked_equal(self._by_device(iterations), 0).min(0).filled(0)

    def _by_device(self, blocks: Sequence[jax.Array]) -> np.ndarray:
        shape = self.mesh.size, self.width, *blocks[0].shape[1:]
        return np.concatenate([on_host(block).reshape(shape) for block in blocks], 1)


def put(tree: PyTree, sharding: NamedSharding) -> PyTree:
    """On the devices, also where some of them belong to other processes."""

    def one(leaf: Array) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    return on_device(tree, one)


def shapes_of(tree: PyTree, sharding: NamedSharding) -> PyTree:
    """What `put` would give, for compiling before anything is allocated."""

    def one(leaf: Array) -> jax.ShapeDtypeStruct:
        array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
        dtype = jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True)
        return jax.ShapeDtypeStruct(array.shape, dtype, sharding=sharding)

    return jax.tree.map(one, tree)


def even_share(total: int, most: int) -> int:
    """The size of the fewest equal parts that are no larger than `most`."""
    return -(-total // -(-total // most))


def platform_of(device: jax.Device) -> str:
    """Every choice that depends on the kind of device starts here."""
    return device.platform


def placement_for(
    spread: str,
    seeds: int,
    n: int,
    d: int,
    devices: Sequence[jax.Device] | None,
    fast_path: bool,
    workload: Workload,
) -> Placement:
    """The widest that suits the devices."""
    by_nodes = choose("spread", spread, (SEEDS, NODES)) == NODES
    devices = list(devices or default_devices())
    on_cpu = platform_of(devices[0]) == "cpu"
    if len({device.process_index for device in devices}) == 1:
        if on_cpu and not by_nodes and workload.threaded >= LARGE_ITERATE:
            devices = devices[: max(cores() // 2, 1)]  # two cores to a seed halve the cache needed
        devices = devices[: n if by_nodes else seeds if fast_path else 1]
    elif by_nodes and n < len(devices):  # leaving devices out could leave a process out
        raise InputError(f"{n} nodes cannot spread over {len(devices)} devices; use fewer devices")
    mesh, partition = Mesh(np.array(devices), (spread,)), Partition(n, len(devices), NODES)
    placement = NodePlacement(mesh, 1, partition) if by_nodes else Placement(mesh, 1)
    # Where large data passes through the cache anyway, more seeds should share that pass.
    room = max(CACHE_ENTRIES, workload.shared // DATA_PER_ENTRY)
    cached = room // ((partition.size if by_nodes else n) * d)
    return placement.narrowed(seeds, cached if fast_path and on_cpu else seeds)
