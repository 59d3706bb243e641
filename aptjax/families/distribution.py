"""The two public classes, which refer to each other: a family, and the distribution it returns."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from aptjax.errors import unknown
from aptjax.families.broadcasting import common_shape, elementwise
from aptjax.families.expectations import integrals
from aptjax.families.family import AbstractFamily, Functions, Theta
from aptjax.families.mode import mode
from aptjax.families.parameters import Parameter
from aptjax.families.support import evaluate_anywhere, quantile_anywhere, quantile_observed
from aptjax.special.arrays import as_real, float_dtype, is_concrete, namespace
from aptjax.special.tails import Tails


class Family(AbstractFamily):
    """A parametric family. Call it with its parameters, as keywords, to get a distribution.

    >>> import aptjax as apt
    >>> family = apt.exponentiated(apt.alpha_power(apt.Weibull))
    >>> list(family.parameters)
    ['power', 'alpha', 'shape', 'rate']
    >>> family(power=2.0, alpha=0.3, shape=1.5, rate=0.1)
    exponentiated(APTW)(power=2, alpha=0.3, shape=1.5, rate=0.1)

    The methods inherited from `AbstractFamily` are internal, and may change in any release.
    """

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter's declaration, by name: the outermost generator's first."""

    @property
    @abstractmethod
    def expression(self) -> str:
        """How the family is built, such as `alpha_power(Exponential)`."""

    @property
    def name(self) -> str:
        """The family's own name if it has one, or else its expression."""
        return self.expression

    @property
    def has_scale(self) -> bool:
        """Internal: whether a change of the unit of time changes only the parameters."""
        return any(parameter.unit for parameter in self.parameters.values())

    def with_lifetime(self, change: Callable[["Family"], "Family"]) -> "Family":
        """Internal: with `change` applied to the lifetime of the units that do fail."""
        return change(self)

    def __call__(self, *positional: Any, **values: Any) -> "Distribution":
        if positional:
            example = ", ".join(f"{name}=..." for name in self.parameters)
            raise TypeError(f"Give parameters by keyword: {self.name}({example}).")
        given, theta = [], []
        for name, parameter, raw in self._in_order(values):
            value = checked_value(f"{self.name}'s {name}", parameter, raw)
            xp = namespace(value)
            given.append(value)
            theta.append(
                parameter.to_theta(xp.where(parameter.allows(value, xp), value, xp.nan), xp)
            )
        return Distribution(self, _broadcastable(self, theta), given)

    def from_unconstrained(self, coordinates: Mapping[str, Any]) -> "Distribution":
        """The distribution at real coordinates; the inverse of `Distribution.unconstrained`.

        >>> import aptjax as apt
        >>> apt.APE.from_unconstrained({"alpha": 0.0, "rate": 0.0})
        APE(alpha=1, rate=1)
        """
        theta = []
        for name, parameter, raw in self._in_order(coordinates):
            coordinate = as_real(raw, f"{self.name}'s {name}")
            theta.append(parameter.from_unconstrained(coordinate, namespace(coordinate)))
        return Distribution(self, _broadcastable(self, theta))

    def _in_order(self, values: Mapping[str, Any]) -> list[tuple[str, Parameter, Any]]:
        if not isinstance(values, Mapping):
            raise TypeError(
                f"{self.name} needs a dict with the keys {', '.join(self.parameters)}, "
                f"but got {values!r:.60}."
            )
        for name in values:
            if name not in self.parameters:
                raise TypeError(unknown(f"{self.name} parameter", name, self.parameters))
        if missing := [name for name in self.parameters if name not in values]:
            raise TypeError(
                f"{self.name} needs a value for {' and '.join(missing)}. "
                f"Its parameters are: {', '.join(self.parameters)}."
            )
        return [(name, parameter, values[name]) for name, parameter in self.parameters.items()]

    @property
    def __signature__(self) -> inspect.Signature:
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, keyword) for name in self.parameters])

    def __repr__(self) -> str:
        return self.name


@jax.tree_util.register_pytree_with_keys_class
class Distribution:
    """A lifetime distribution, or a batch of them. Build one by calling a family.

    Parameters broadcast against each other and against every argument. Methods work under `jit`,
    `vmap` and `grad`. The pytree's leaves are the logarithms of positive parameters, so to
    differentiate in a parameter, build the distribution inside the function.

    One that JAX has rebuilt may hold slopes, and nothing tells it so. It therefore prints its
    leaves as they are, such as `log_rate=-2`. Read a gradient with `jax.tree.leaves`: `params`,
    `unconstrained` and the methods would take its slopes for parameters.

    >>> import aptjax as apt
    >>> dist = apt.APE(alpha=3.0, rate=0.5)
    >>> dist.params
    {'alpha': 3.0, 'rate': 0.5}
    >>> print(f"{dist.sf(2.0):.4f} {dist.ppf(0.1):.4f}")
    0.4987 0.3629
    """

    __slots__ = ("_given", "_theta", "family")

    family: Family
    """The family that it belongs to."""

    def __init__(
        self, family: Family, theta: Sequence[Any], given: Sequence[Any] | None = ()
    ) -> None:
        # JAX calls this with tracers, gradients and placeholders, so it must check nothing.
        self.family = family
        self._theta = tuple(theta)
        # exp(log(3.0)) is not 3.0, and users expect their 3.0 back. None if JAX rebuilt this.
        self._given = None if given is None else tuple(given)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Family]:
        keys = map(jax.tree_util.DictKey, self.family.parameters)
        return list(zip(keys, self._theta, strict=True)), self.family

    @classmethod
    def tree_unflatten(cls, family: Family, theta: Sequence[Any]) -> Self:
        return cls(family, theta, None)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters' values, by name. For a gradient's slopes, use `jax.tree.leaves`."""
        if self._given:
            return dict(zip(self.family.parameters, map(_plain, self._given), strict=True))
        with np.errstate(over="ignore"):
            return self._converted(lambda parameter, theta_i, xp: parameter.value(theta_i, xp))

    @property
    def unconstrained(self) -> dict[str, Any]:
        """Real coordinates, by name, for `family.from_unconstrained`: logarithms if positive."""
        return self._converted(lambda parameter, theta_i, xp: parameter.unconstrained(theta_i, xp))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return np.broadcast_shapes(*map(np.shape, self._theta))

    def pdf(self, x: ArrayLike) -> Array:
        """The density."""
        return self._at("pdf", x)

    def logpdf(self, x: ArrayLike) -> Array:
        """The log of the density."""
        return self._at("logpdf", x)

    def cdf(self, x: ArrayLike) -> Array:
        """P(X ≤ x)."""
        return self._at("cdf", x)

    def logcdf(self, x: ArrayLike) -> Array:
        """log P(X ≤ x), accurate in both tails."""
        return self._at("logcdf", x)

    def sf(self, x: ArrayLike) -> Array:
        """The survival function, P(X > x)."""
        return self._at("sf", x)

    def logsf(self, x: ArrayLike) -> Array:
        """log P(X > x), accurate in both tails."""
        return self._at("logsf", x)

    def hazard(self, x: ArrayLike) -> Array:
        """pdf / sf, also where both underflow."""
        return self._at("hazard", x)

    def cumhazard(self, x: ArrayLike) -> Array:
        """−log sf."""
        return self._at("cumhazard", x)

    def ppf(self, p: ArrayLike) -> Array:
        """The quantile: the x at which cdf(x) = p. NaN outside [0, 1]."""
        return _quantile(self.family, False, *operands(self, p))

    def isf(self, q: ArrayLike) -> Array:
        """The x at which sf(x) = q, accurate for tiny q."""
        return _quantile(self.family, True, *operands(self, q))

    def sample(self, key: Array, shape: int | Sequence[int] = ()) -> Array:
        """Draws of shape `shape + batch_shape`, by inversion, so differentiable in parameters."""
        if isinstance(key, int | float | tuple | np.integer | None):
            raise TypeError(
                f"sample needs a random key first, but got {key!r}. "
                "Write sample(jax.random.key(0), shape)."
            )
        draws = tuple(map(int, np.atleast_1d(shape))) + self.batch_shape
        return _sample(self.family, draws, *operands(self), key)

    def mean(self) -> Array:
        """E[X], or inf where that diverges."""
        return self.moment(1)

    def var(self) -> Array:
        """The variance, or inf where that diverges."""
        return derive(self, integrals.central_moment, 2)

    def std(self) -> Array:
        """The standard deviation, or inf where that diverges."""
        return derive(self, integrals.standard_deviation)

    def median(self) -> Array:
        """The x at which cdf(x) = 1/2."""
        return self.ppf(0.5)

    def mode(self) -> Array:
        """Where the density is highest: the start of the support, if no peak rises above that."""
        return derive(self, mode)

    def moment(self, r: ArrayLike) -> Array:
        """E[X^r] for any real r, or inf where that diverges.

        >>> import aptjax as apt
        >>> print(*(f"{m:.4f}" for m in apt.BurrIII(c=2.0, k=1.0).moment([-1, 1, 2])))
        1.5708 1.5708 inf
        """
        return derive(self, integrals.raw_moment, r)

    def skewness(self) -> Array:
        """E[(X − mean)³] / std³: inf if only the numerator diverges, and NaN if both do."""
        return derive(self, integrals.standardised_moment, 3)

    def kurtosis(self) -> Array:
        """E[(X − mean)⁴] / std⁴, which is 3 for a normal. It diverges as `skewness` does."""
        return derive(self, integrals.standardised_moment, 4)

    def entropy(self) -> Array:
        """−E[log pdf(X)], in nats."""
        return derive(self, integrals.entropy)

    def _at(self, name: str, x: ArrayLike) -> Array:
        return _evaluate(self.family, name, *operands(self, x))

    def _converted(self, convert: Callable[[Parameter, Any, ModuleType], Any]) -> dict[str, Any]:
        pairs = zip(self.family.parameters.items(), self._theta, strict=True)
        return {
            name: _plain(convert(parameter, theta_i, namespace(theta_i)))
            for (name, parameter), theta_i in pairs
        }

    def __repr__(self) -> str:
        if not all(isinstance(x, float | np.ndarray | jax.Array) for x in self._theta):
            return f"{self.family.name}(theta={self._theta!r})"
        if self._given is not None:
            return by_values(self)
        names = (
            f"{parameter.held_as}_{name}" if parameter.held_as else name
            for name, parameter in self.family.parameters.items()
        )
        return _as_call(self.family, zip(names, self._theta, strict=True))


def by_values(dist: Distribution) -> str:
    """The name of what is known to be a distribution, and no gradient, by its parameters."""
    return _as_call(dist.family, dist.params.items())


def theta_of(dist: Distribution) -> Theta:
    """Theta as the distribution holds it: NumPy's arrays or JAX's, not yet broadcast."""
    return dist._theta  # noqa: SLF001


def operands(dist: Distribution, *arguments: ArrayLike) -> tuple[Any, ...]:
    """Theta, then each argument, as JAX arrays of the one dtype that they call for."""
    dtype = float_dtype(*arguments, *(x for x in theta_of(dist) if isinstance(x, jax.Array)))
    theta = tuple(jnp.asarray(theta_i, dtype) for theta_i in theta_of(dist))
    return theta, *(jnp.asarray(as_real(x, "The argument"), dtype) for x in arguments)


def derive(dist: Distribution, function: Callable[..., Array], *arguments: ArrayLike) -> Array:
    """`function(family, theta, *arguments)`, which takes flat batches, for this distribution."""
    return elementwise(function, dist.family, *operands(dist, *arguments))


def extended(dist: Distribution, family: Family, *values: Any) -> Distribution:
    """The distribution of `family` whose parameters are these checked values, then `dist`'s."""
    pairs = zip(family.parameters.values(), values, strict=False)
    own = [parameter.to_theta(value, namespace(value)) for parameter, value in pairs]
    given = (*values, *dist._given) if dist._given else ()  # noqa: SLF001
    return Distribution(family, _broadcastable(family, [*own, *theta_of(dist)]), given)


def checked_value(label: str, parameter: Parameter, raw: Any) -> Any:
    """`raw` as an array. If it is concrete and out of range, an error that starts with `label`."""
    value = as_real(raw, label)
    if is_concrete(value):
        known = np.asarray(value)
        wrong = ~parameter.allows(known, np)
        if wrong.any():
            where = f" at index {np.argwhere(wrong)[0].tolist()}" if known.ndim else ""
            raise ValueError(
                f"{label} must be {parameter.requirement}, but is {known[wrong][0]:g}{where}."
            )
    return value


def _broadcastable(family: Family, theta: list[Any]) -> list[Any]:
    shapes = dict(zip(family.parameters, map(np.shape, theta), strict=True))
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(
            f"{family.name}'s parameters must broadcast together, but have shapes {shapes}."
        ) from None
    return theta


def _plain(value: Any) -> Any:
    return float(value) if not isinstance(value, jax.Array) and np.ndim(value) == 0 else value


def _as_call(family: Family, values: Iterable[tuple[str, Any]]) -> str:
    shown = ", ".join(f"{name}={_show(value)}" for name, value in values)
    return f"{family.name}({shown})"


def _show(value: Any) -> str:
    if not is_concrete(value):
        return repr(value)
    if np.ndim(value) == 0:
        return f"{float(value):.6g}"
    return np.array2string(np.asarray(value), precision=6, threshold=6, separator=", ")


_FUNCTIONS: dict[str, Callable[[Functions], Array]] = {
    "logpdf": lambda functions: functions.logpdf,
    "pdf": lambda functions: jnp.exp(functions.logpdf),
    "cdf": lambda functions: functions.tails.cdf,
    "logcdf": lambda functions: functions.tails.logcdf,
    "sf": lambda functions: functions.tails.sf,
    "logsf": lambda functions: functions.tails.logsf,
    "hazard": lambda functions: jnp.exp(functions.loghazard),
    "cumhazard": lambda functions: 0 - functions.tails.logsf,
}


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluate(family: Family, name: str, theta: Theta, x: Array) -> Array:
    common_shape((theta, x))
    return _FUNCTIONS[name](evaluate_anywhere(family, theta, x))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _quantile(family: Family, upper: bool, theta: Theta, p: Array) -> Array:
    common_shape((theta, p))
    return quantile_anywhere(family, theta, p, upper=upper)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _sample(family: Family, shape: tuple[int, ...], theta: Theta, key: Array) -> Array:
    dtype = theta[0].dtype
    # Uniforms are multiples of eps in [0, 1); the midpoints between them avoid a lifetime of 0.
    uniform = jax.random.uniform(key, shape, dtype) + jnp.finfo(dtype).eps / 2
    return quantile_observed(family, theta, Tails.from_cdf(uniform))
