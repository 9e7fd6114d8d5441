"""A network whose matrix is traced by `jit`, `vmap` or `grad`, and so has no values to read."""

from typing import TYPE_CHECKING, Any, NoReturn

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.networks.network import Network

if TYPE_CHECKING:
    import jax

STATE_SPECTRUM = "pass spectrum=(lambda_min, lambda_2) to mg.networks.from_matrix"


class UnknownSpectrum(InputError):
    """Raised by the network; whoever asked can add the options that would spare the question."""

    def __init__(self, asker: str = "this", options: str = "", *, avoidable: bool = True) -> None:
        self.options, self.avoidable = options, avoidable
        remedy = f"set {options} yourself, or {STATE_SPECTRUM}" if options else STATE_SPECTRUM
        super().__init__(
            f"{asker} needs W's eigenvalues, such as beta, which a traced matrix cannot give; "
            f"{remedy}"
        )

    def asked_by(self, asker: str, options: str) -> "UnknownSpectrum":
        return UnknownSpectrum(asker, (options or self.options) if self.avoidable else "")


class TracedNetwork(Network):
    def __init__(
        self, W: "jax.Array", tolerance: float, spectrum: tuple[float, float] | None
    ) -> None:
        """As for a known matrix, the links are made symmetric and the diagonal fills each row.

        A matrix that this would change by more than `tolerance` cannot be refused while it is
        traced, so it becomes NaN.
        """
        import jax.numpy as jnp

        W = W.astype(float)
        links = (W + W.T) / 2 * (1 - jnp.eye(len(W)))
        flaw = jnp.maximum(jnp.abs(W - W.T).max(), jnp.abs(W.sum(1) - 1).max())
        vars(self).update(
            _matrix=(links + jnp.diag(1 - links.sum(1))) * jnp.where(flaw > tolerance, jnp.nan, 1),
            name="traced matrix",
            description=f"{len(W):,} nodes, weights traced by JAX",
            stated_spectrum=spectrum,
        )

    @property
    def n(self) -> int:
        return len(self.matrix())

    def matrix(self) -> Any:
        return vars(self)["_matrix"]

    @property
    def is_isolated(self) -> bool:
        return False

    @property
    def sparse(self) -> NoReturn:
        raise InputError(
            "this needs W's edges, which a traced matrix cannot give; build the network outside "
            "jit, vmap and grad, or use mg.simulate with a method that only gossips"
        )

    @property
    def eigenvalues(self) -> None:
        return None

    @property
    def _ends(self) -> NoReturn:
        raise UnknownSpectrum
