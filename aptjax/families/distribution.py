"""The two public classes, which refer to each other: a family, and the distribution it returns."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, ParamSpec, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from aptjax.families import functions
from aptjax.families.arguments import broadcastable, checked_value, in_order
from aptjax.families.broadcasting import elementwise
from aptjax.families.expectations import integrals
from aptjax.families.family import AbstractFamily, Theta
from aptjax.families.mode import mode
from aptjax.families.parameters import Parameter
from aptjax.runtime.devices import in_precision
from aptjax.runtime.tracing import is_traced, rebuilds_derivatives
from aptjax.special.arrays import as_real, float_dtype, is_concrete, namespace
from aptjax.special.labels import aligned

Arguments = ParamSpec("Arguments")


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

    def current(self) -> "Family":
        """Internal: with users' formulas as they now stand, since a variable may have changed.

        A new distribution or fit starts from this, and from then on keeps what it got.
        """
        return self

    def with_lifetime(self, change: Callable[["Family"], "Family"]) -> "Family":
        """Internal: with `change` applied to the lifetime of the units that do fail."""
        return change(self)

    def __call__(self, *positional: Any, **values: Any) -> "Distribution":
        if positional:
            example = ", ".join(f"{name}=..." for name in self.parameters)
            raise TypeError(f"Give parameters by keyword: {self.name}({example}).")
        return at_values(self.current(), values)

    def from_unconstrained(self, coordinates: Mapping[str, Any]) -> "Distribution":
        """The distribution at real coordinates; the inverse of `Distribution.unconstrained`.

        >>> import aptjax as apt
        >>> apt.APE.from_unconstrained({"alpha": 0.0, "rate": 0.0})
        APE(alpha=1, rate=1)
        """
        theta, (coordinates, labels) = [], aligned(in_order(self, coordinates))
        for (name, parameter), raw in zip(
            self.parameters.items(), coordinates.values(), strict=True
        ):
            coordinate = as_real(raw, f"{self.name}'s {name}")
            theta.append(parameter.from_unconstrained(coordinate, namespace(coordinate)))
        return Distribution(self.current(), broadcastable(self, theta), labels=labels)

    @property
    def __signature__(self) -> inspect.Signature:
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, keyword) for name in self.parameters])

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class _Kind:
    """A distribution's part of its pytree structure, which its gradient must share."""

    family: Family
    is_gradient: bool = field(compare=False)


def in_own_precision(function: Callable[Arguments, Array]) -> Callable[Arguments, Array]:
    """For a function of distributions: given a fit's, and nothing traced, it is the host level's.

    So it computes in float64 whatever JAX's setting, and returns NumPy's array or number.
    """

    @functools.wraps(function)
    def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Any:
        arguments = *positional, *named.values()
        is_host = any(isinstance(x, Distribution) and x._is_host for x in arguments)  # noqa: SLF001
        if not is_host or is_traced(arguments):
            return function(*positional, **named)
        with in_precision(np.float64):
            return np.array(function(*positional, **named))[()]

    return call


@jax.tree_util.register_pytree_with_keys_class
class Distribution:
    """A lifetime distribution, or a batch of them. Build one by calling a family.

    Parameters broadcast against each other and against every argument. Methods work under `jit`,
    `vmap` and `grad`. The pytree's leaves are the logarithms of positive parameters, so to
    differentiate in a parameter, build the distribution inside the function.

    One that JAX has rebuilt prints its leaves as they are, such as `log_rate=-2`. A gradient with
    respect to a distribution holds slopes: read it with `jax.tree.leaves`, since it has no `params`
    and no methods. A fit's distribution computes in float64 and returns NumPy's numbers, unless its
    argument is traced.

    >>> import aptjax as apt
    >>> dist = apt.APE(alpha=3.0, rate=0.5)
    >>> dist.params
    {'alpha': 3.0, 'rate': 0.5}
    >>> print(f"{dist.sf(2.0):.4f} {dist.ppf(0.1):.4f}")
    0.4987 0.3629
    """

    __slots__ = ("_given", "_is_gradient", "_is_host", "_labels", "_theta", "family")

    family: Family
    """The family that it belongs to."""

    def __init__(
        self,
        family: Family,
        theta: Sequence[Any],
        given: Sequence[Any] | None = (),
        *,
        is_host: bool = False,
        is_gradient: bool = False,
        labels: Any = None,
    ) -> None:
        # JAX calls this with tracers, gradients and placeholders, so it must check nothing.
        self.family = family
        self._theta = tuple(theta)
        # exp(log(3.0)) is not 3.0, and users expect their 3.0 back. None if JAX rebuilt this.
        self._given = None if given is None else tuple(given)
        self._is_host, self._is_gradient = is_host, is_gradient
        # Those of its parameters, if they were a pandas Series, by which a prior finds its groups.
        self._labels = labels

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], _Kind]:
        keys = map(jax.tree_util.DictKey, self.family.parameters)
        return list(zip(keys, self._theta, strict=True)), _Kind(self.family, self._is_gradient)

    @classmethod
    def tree_unflatten(cls, kind: _Kind, theta: Sequence[Any]) -> Self:
        is_gradient = rebuilds_derivatives(kind.is_gradient, cls._are_gradients)
        return cls(kind.family, theta, None, is_gradient=is_gradient)

    @staticmethod
    def _are_gradients(trees: Any) -> bool:
        parts = jax.tree.leaves(trees, is_leaf=lambda node: isinstance(node, Distribution))
        return all(x._is_gradient for x in parts if isinstance(x, Distribution))  # noqa: SLF001

    @property
    def params(self) -> dict[str, Any]:
        """The parameters' values, by name."""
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

    @in_own_precision
    def ppf(self, p: ArrayLike) -> Array:
        """The quantile: the x at which cdf(x) = p. NaN outside [0, 1]."""
        return functions.quantile(self.family, False, *operands(self, p))

    @in_own_precision
    def isf(self, q: ArrayLike) -> Array:
        """The x at which sf(x) = q, accurate for tiny q."""
        return functions.quantile(self.family, True, *operands(self, q))

    @in_own_precision
    def sample(self, key: Array, shape: int | Sequence[int] = ()) -> Array:
        """Draws of shape `shape + batch_shape`, by inversion, so differentiable in parameters."""
        if isinstance(key, int | float | tuple | np.integer | None):
            raise TypeError(
                f"sample needs a random key first, but got {key!r}. "
                "Write sample(jax.random.key(0), shape)."
            )
        draws = tuple(map(int, np.atleast_1d(shape))) + self.batch_shape
        return functions.sample(self.family, draws, *operands(self), key)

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

    @in_own_precision
    def _at(self, name: str, x: ArrayLike) -> Array:
        return functions.evaluate(self.family, name, *operands(self, x))

    def _converted(self, convert: Callable[[Parameter, Any, ModuleType], Any]) -> dict[str, Any]:
        pairs = zip(self.family.parameters.items(), theta_of(self), strict=True)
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
    if dist._is_gradient:  # noqa: SLF001
        raise TypeError(
            f"This is a gradient with respect to a {dist.family.name}, so it holds slopes and is "
            "no distribution. Read them with jax.tree.leaves. For slopes by name, differentiate in "
            "a dict of parameters, and build the distribution inside the function."
        )
    return dist._theta  # noqa: SLF001


def labels_in(dist: Distribution) -> Any:
    """The labels of a flat batch that was made from pandas Series, or else None."""
    return dist._labels if len(dist.batch_shape) == 1 else None  # noqa: SLF001


def at_values(family: Family, values: Mapping[str, Any]) -> Distribution:
    """What calling the family gives, but with its formulas left as they were."""
    given, theta, (values, labels) = [], [], aligned(in_order(family, values))
    for (name, parameter), raw in zip(family.parameters.items(), values.values(), strict=True):
        value = checked_value(f"{family.name}'s {name}", parameter, raw)
        xp = namespace(value)
        given.append(value)
        theta.append(parameter.to_theta(xp.where(parameter.allows(value, xp), value, xp.nan), xp))
    return Distribution(family, broadcastable(family, theta), given, labels=labels)


def operands(dist: Distribution, *arguments: ArrayLike) -> tuple[Any, ...]:
    """Theta, then each argument, as JAX arrays of the one dtype that they call for."""
    typed = () if dist._is_host and not is_traced(arguments) else arguments  # noqa: SLF001
    dtype = float_dtype(*typed, *(x for x in theta_of(dist) if isinstance(x, jax.Array)))
    theta = tuple(jnp.asarray(theta_i, dtype) for theta_i in theta_of(dist))
    return theta, *(jnp.asarray(as_real(x, "The argument"), dtype) for x in arguments)


@in_own_precision
def derive(dist: Distribution, function: Callable[..., Array], *arguments: ArrayLike) -> Array:
    """`function(family, theta, *arguments)`, which takes flat batches, for this distribution."""
    return elementwise(function, dist.family, *operands(dist, *arguments))


def extended(dist: Distribution, family: Family, *values: Any) -> Distribution:
    """The distribution of `family` whose parameters are these checked values, then `dist`'s."""
    pairs = zip(family.parameters.values(), values, strict=False)
    own = [parameter.to_theta(value, namespace(value)) for parameter, value in pairs]
    given = (*values, *dist._given) if dist._given else ()  # noqa: SLF001
    is_host = dist._is_host and not is_traced(values)  # noqa: SLF001
    theta = broadcastable(family, [*own, *theta_of(dist)])
    return Distribution(family, theta, given, is_host=is_host)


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
