"""Which GPUs a process takes and where the coordinator listens, on imagined machines."""

import socket

import pytest

from mgadsgd_jax.cli.sharing import listening_host, own_gpus

TASK = {"SLURM_LOCALID": "3", "SLURM_NTASKS": "8", "SLURM_STEP_NUM_NODES": "2"}


@pytest.mark.parametrize(
    ("environment", "host", "expected"),
    [
        (TASK, "node1", [3]),
        (TASK | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, "node1", [3]),
        (TASK | {"CUDA_VISIBLE_DEVICES": "3"}, "node1", [0]),
        (TASK | {"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_PER_TASK": "1"}, "node1", None),
        (TASK | {"SLURM_TRES_PER_TASK": "cpu=4,gres/gpu=2"}, "node1", None),
        (TASK | {"SLURM_NTASKS": "2"}, "node1", None),
        (TASK | {"JAX_LOCAL_DEVICE_IDS": "0,1"}, "node1", None),
        ({}, "node1", None),
        ({}, "127.0.0.1", [7]),
        ({}, "[::1]", [7]),
        ({"CUDA_VISIBLE_DEVICES": "2,3"}, "localhost", None),
    ],
)
def test_a_process_takes_gpus_that_it_sees_and_no_other_takes(environment, host, expected):
    assert own_gpus(environment, host, 7) == expected


@pytest.mark.parametrize(
    ("host", "address", "expected"),
    [
        ("node1", "127.0.1.1", "0.0.0.0"),
        ("node1", "192.0.2.7", "node1"),
        ("localhost", "127.0.0.1", "localhost"),
        ("127.0.1.1", "127.0.1.1", "127.0.1.1"),
    ],
)
def test_only_a_name_that_hides_its_address_opens_every_interface(
    host, address, expected, monkeypatch
):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", (address, 0))])
    assert listening_host(host) == expected
