"""What the user's code computes in a run. Compiled code, `resume=` and folders all go by this."""

import dataclasses
from collections.abc import Hashable

import jax
import numpy as np

from mgadsgd_jax.base.programs import Reader, trace
from mgadsgd_jax.base.types import PyTree, Rows
from mgadsgd_jax.core.algorithm import Algorithm, Keys, State, advance, begin
from mgadsgd_jax.core.measures import Measures, Records
from mgadsgd_jax.mixers import Mixer
from mgadsgd_jax.oracles import Meter, Oracle


@dataclasses.dataclass(frozen=True)
class Program:
    """Digests of a run's traced `init`, `step` and `measure`, with all that they capture.

    The data and the method's parameters are arguments of those, and so are not part of it.

    Attributes:
        whole: of all three.
        records: of `measure` alone, which is the same for every method.
        opaque: what cannot be read, such as a callback. It may change without a trace.
    """

    whole: str
    records: str
    opaque: tuple[Hashable, ...]

    @staticmethod
    def of(algorithm: Algorithm) -> "Program":
        program = Program._read(algorithm, reader := Reader())
        return Program._read(algorithm, Reader()) if reader.forget_copies() else program

    @staticmethod
    def _read(algorithm: Algorithm, reader: Reader) -> "Program":
        keys = Keys(np.zeros((algorithm.n, 2), np.uint32), np.zeros(2, np.uint32))

        def start(algorithm: Algorithm, keys: Keys) -> tuple[State, Rows]:
            state = begin(algorithm, keys, None)
            return state, state.variables.x

        def step(algorithm: Algorithm, state: State) -> tuple[State, Rows]:
            state = advance(algorithm, state)
            return state, state.variables.x

        def measure(measures: Measures, meter: Meter, oracle: Oracle, *state: PyTree) -> Records:
            records = measures(meter, oracle, Mixer(), *state)[0]
            reader.read(sorted(records))
            return records

        first, (state, X) = jax.make_jaxpr(start, return_shape=True)(algorithm, keys)
        parts = algorithm.measures, algorithm.meter, algorithm.oracle
        reader.read(trace(measure, *parts, X, state.model_state))
        records, generator = reader.digest(), jax.config.values.get("jax_threefry_partitionable")
        reader.read([first, trace(step, algorithm, state), generator])
        return Program(reader.digest(), records, tuple(reader.opaque))
