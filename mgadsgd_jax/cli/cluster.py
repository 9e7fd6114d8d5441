"""One command on several machines.

When a peer is lost, JAX aborts the process from C++, with pages of log. So each command does
its work in a child process, and stays behind to say in one line what happened.
"""

import contextlib
import dataclasses
import os
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import click

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.cli.sharing import listening_host, own_gpus

DEFAULT_COORDINATOR = "127.0.0.1:29500"
DEFAULT_TIMEOUT = 60
CRASHED = 70
GRACE_SECONDS = 25  # for the child to save its work after Ctrl-C or SIGTERM; Slurm allows 30
_CONSOLE = "MGADSGD_CONSOLE_FD"  # set in the child: where its own messages go


class LostProcess(Exception):
    pass


@dataclasses.dataclass(frozen=True)
class Cluster:
    processes: int = 1
    process_id: int | None = None
    coordinator: str = DEFAULT_COORDINATOR
    timeout: int = DEFAULT_TIMEOUT

    def __post_init__(self) -> None:
        host, _, port = self.coordinator.rpartition(":")
        if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
            raise InputError(f"--coordinator must be HOST:PORT; got {self.coordinator!r}")
        if self.processes > 1 and self.process_id not in range(self.processes):
            raise InputError(
                f"with --processes {self.processes}, give each its own --process-id, "
                f"from 0 to {self.processes - 1}"
            )
        if self.processes > 1 and os.name != "posix":
            raise InputError("several processes need Linux or macOS; leave out --processes")

    @property
    def leads(self) -> bool:
        """Whether this process prints and writes the results."""
        return self.processes == 1 or self.process_id == 0

    def join(self) -> None:
        import jax

        # Since JAX 0.12, collectives between CPU processes hang unless their programs have the same
        # fingerprint, which would otherwise include the lines that each process calls from.
        jax.config.update("jax_traceback_in_locations_limit", 0)
        jax.config.update("jax_compilation_cache_include_metadata_in_key", True)
        host, _, port = self.coordinator.rpartition(":")
        jax.distributed.initialize(
            self.coordinator,
            self.processes,
            self.process_id,
            local_device_ids=own_gpus(os.environ, host, self.process_id or 0),
            cluster_detection_method="deactivate",
            coordinator_bind_address=f"{listening_host(host)}:{port}",  # not every interface
            initialization_timeout=self.timeout,
            heartbeat_timeout_seconds=self.timeout,
            shutdown_timeout_seconds=10 * self.timeout,  # the leader still has files to write
        )

    def carry_out(self, work: Callable[[], None], arguments: Sequence[str]) -> int:
        """Do `work` here or, among several processes, repeat the command in a child."""
        if self.processes > 1 and not is_child():
            return self._supervise(arguments)
        work()
        return 0

    def _supervise(self, arguments: Sequence[str]) -> int:
        console = os.dup(2)
        with tempfile.NamedTemporaryFile(prefix="mgadsgd-", suffix=".log", delete=False) as log:
            child = subprocess.Popen(
                [sys.executable, "-m", "mgadsgd_jax", *arguments],
                env={**os.environ, _CONSOLE: str(console)},
                pass_fds=[console],
                stdin=subprocess.PIPE,
                stdout=None if self.leads else subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,  # so that Ctrl-C reaches it once, through us
            )
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            status = child.wait()
        except KeyboardInterrupt:
            child.send_signal(signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                return child.wait(GRACE_SECONDS)
            raise
        finally:
            signal.signal(signal.SIGTERM, before)
            child.kill()
            os.close(console)
        if status < 0 or status == CRASHED:
            raise LostProcess(
                f"process {self.process_id} of {self.processes} stopped: another process died, "
                f"or did not join {self.coordinator} within {self.timeout} s, or JAX failed "
                f"(see {log.name}); stored results are whole, so start all processes again"
            )
        os.unlink(log.name)
        return status


def flags(command: Callable[..., int]) -> Callable[..., int]:
    options = [
        click.option(
            "--spread",
            type=click.Choice(["seeds", "nodes"]),
            help="What devices share out (default: seeds; nodes for a run on several processes).",
        ),
        click.option("--processes", type=click.IntRange(1), default=1, help="How many take part."),
        click.option(
            "--process-id", type=int, envvar="SLURM_PROCID", help="From 0 (default: Slurm's)."
        ),
        click.option(
            "--coordinator",
            default=DEFAULT_COORDINATOR,
            metavar="HOST:PORT",
            help=f"Process 0's address, on a trusted network (default: {DEFAULT_COORDINATOR}).",
        ),
        click.option(
            "--timeout",
            type=click.IntRange(1),
            default=DEFAULT_TIMEOUT,
            help=f"Seconds to wait for a silent process (default: {DEFAULT_TIMEOUT}).",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def from_flags(values: dict[str, Any]) -> Cluster:
    return Cluster(**{field.name: values.pop(field.name) for field in dataclasses.fields(Cluster)})


def is_child() -> bool:
    return _CONSOLE in os.environ


def as_child(command: Callable[[], int]) -> int:
    """Run the command with its messages on the parent's console, and end when the parent does."""

    def follow_parent() -> None:
        os.read(0, 1)  # nothing is sent: it returns when the pipe closes
        os._exit(CRASHED)

    # The parent stops us with SIGINT, which a job in a shell's background would ignore.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=follow_parent, daemon=True).start()
    sys.stderr = os.fdopen(int(os.environ[_CONSOLE]), "w", buffering=1, errors="replace")
    try:
        status = command()
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
        status = CRASHED
    if status:  # an orderly exit would wait for the others, who are waiting for us
        sys.stdout.flush()
        os._exit(status)
    return status
