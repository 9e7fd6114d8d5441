"""What to tell a user whose problem lacks a constant from which a default follows."""

import itertools
from collections.abc import Callable, Mapping, Sequence

from mgadsgd_jax.base.errors import InputError

# Any valid value of each option whose default may need such a constant.
STAND_INS = {
    "stepsize": 1e-3,
    "theta": 0.25,
    "momentum": 0.25,
    "theta_1": 0.25,
    "theta_2": 0.25,
    "mu": 1e-3,
    "penalty": 1.0,
    "probability": 0.5,
    "depth": 1,
    "inner_steps": 1,
    "batch": 1,
}


class MissingConstant(InputError):
    """`remedy` is what would help apart from setting options."""

    def __init__(self, why: str, remedy: str = "") -> None:
        self.why, self.remedy = why, remedy
        super().__init__("; ".join(filter(None, (why, remedy))))

    def with_options_to_set(
        self, rule: Callable[..., object], names: Sequence[str], given: Mapping[str, object]
    ) -> InputError:
        """Name the fewest options with which `rule` gets by.

        They are found by trying, since they depend on the noise, the loss and the other options.
        """
        unset = [name for name in STAND_INS if name in names and name not in given]
        for size in range(1, len(unset) + 1):
            for some in itertools.combinations(unset, size):
                try:
                    rule(**given, **{name: STAND_INS[name] for name in some})
                except InputError:
                    continue
                listed = " and ".join(filter(None, (", ".join(some[:-1]), some[-1])))
                other = f", or {self.remedy}" * bool(self.remedy)
                return InputError(f"{self.why}; set {listed} yourself{other}")
        return self
