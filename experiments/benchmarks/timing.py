"""Timing on a noisy machine: contenders take turns, and only their ratios are reported."""

import os
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from unittest import mock

import jax

Row = tuple[str, float, str]  # what, its value, and a target such as "≥ 20", or ""
REST_SECONDS = 0.1  # in which the last contender's threads stop spinning


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def take_turns(contenders: Mapping[str, Callable[[], Any]], turns: int) -> dict[str, list[float]]:
    """Each contender's seconds in each turn. Warm them up first."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(turns):
        for name, call in contenders.items():
            time.sleep(REST_SECONDS)
            times[name].append(seconds(call))
    return times


def ratio(above: list[float], below: list[float]) -> float:
    """The median, over the turns, of one contender's time divided by another's."""
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


@contextmanager
def compilations() -> Iterator[list[tuple[str, str, float]]]:
    """From empty caches: the stage, the function and the seconds of all that JAX compiles."""
    stages: list[tuple[str, str, float]] = []

    def listen(event: str, duration_secs: float, **details: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            stages.append((event.rpartition("/")[2], details["fun_name"], duration_secs))

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield stages
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def without_kernel(call: Callable[..., Any]) -> Callable[..., Any]:
    return mock.patch.dict(os.environ, MGADSGD_KERNEL="off")(lambda *given: call(*given))
