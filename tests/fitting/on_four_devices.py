"""Run by test_estimate.py in a process of its own, since the devices are set before JAX starts.

One device gives the exponential rate's closed form, 1 / mean, as the tests there show.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import NamedSharding, P
from jax.sharding import AxisType

import aptjax as apt
from aptjax.runtime import kernels
from aptjax.runtime.kernels import options

TIMES = np.random.default_rng(0).exponential(size=(2, 12, 7))
assert jax.device_count() == 4


def rates(times, stretch):
    return apt.estimate(apt.Exponential, stretch * times).params["rate"]


def exact(times, stretch):
    return 1 / (stretch * times).mean(-1)


def with_gradients(function):
    def loss(times, stretch):
        values = function(times, stretch)
        return (values**2).sum(), values

    return jax.jit(jax.grad(loss, (0, 1), has_aux=True), compiler_options=options(optimised=False))


def checked(function, times):
    """The compiled program's text, and its results, which must be the closed form's."""
    program = with_gradients(function).lower(times, 1.5).compile()
    results = program(times, 1.5)
    expected = with_gradients(exact)(np.asarray(times), 1.5)
    for own, other in zip(*map(jax.tree.leaves, (results, expected)), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6)
    return program.as_text(), results[1]


# A caller's own shard_map. The stretch is shared, so its gradient sums over the devices.
mesh = jax.make_mesh((4,), ("samples",), (AxisType.Auto,))
checked(
    jax.shard_map(rates, mesh=mesh, in_specs=(P("samples"), P()), out_specs=P("samples")),
    jax.device_put(TIMES[0], NamedSharding(mesh, P("samples"))),
)

# Sharded data. Six samples of the twelve are used, so the last device has only filling.
mesh = jax.make_mesh((2, 2), ("rows", "spare"), (AxisType.Explicit,) * 2)
with jax.set_mesh(mesh):
    text, values = checked(rates, jax.device_put(TIMES[:, :3], P("rows")))
assert values.sharding.spec[0] == "rows"
assert "f64[2,7]" in text, "each device works on two samples"

# A mesh of automatic axes needs no more than data that lie on it.
mesh = jax.make_mesh((4,), ("samples",), (AxisType.Auto,))
times = jax.device_put(TIMES[0], NamedSharding(mesh, P("samples")))
text = jax.jit(jax.vmap(rates, (0, None))).lower(times, 1.5).as_text()
assert "manual_computation" in text
assert "tensor<3x7xf64>" in text

# The objective takes explicit axes over samples and within them. It is rate·Σx − n·log rate.
mesh = jax.make_mesh((2, 2), ("rows", "times"), (AxisType.Explicit,) * 2)
times = TIMES[0, :, :6]


def objectives(rate, times):
    values = apt.objective(apt.Exponential(rate=rate), times)
    return values.sum(), values


with jax.set_mesh(mesh):
    slope, values = jax.grad(objectives, has_aux=True)(
        2.0, jax.device_put(times, P("rows", "times"))
    )
assert values.sharding.spec == P("rows")
np.testing.assert_allclose(values, 2 * times.sum(-1) - 6 * np.log(2))
np.testing.assert_allclose(slope, times.sum() - times.size / 2)

# A distribution's properties take explicitly sharded parameters, with the mesh set or not.
with jax.set_mesh(mesh):
    dist = apt.Exponential(rate=jax.device_put(times, P("rows", "times")))
    means = dist.mean()
assert means.sharding.spec == P("rows", "times")
np.testing.assert_allclose([means, dist.mean()], [1 / times] * 2)

# An own family, and a fit's distribution, are worked out apart from the mesh that they are used in.
own = apt.define_baseline(
    "Own", {"rate": apt.Positive(unit=-1)}, logcdf=lambda x, rate: jnp.log(1 - jnp.exp(-rate * x))
)
fitted, mesh = apt.fit(apt.Exponential, times[0]).dist, jax.make_mesh((4,), ("samples",))
four = jax.device_put(np.resize(times, (4, 6)), NamedSharding(mesh, P("samples")))


@jax.shard_map(mesh=mesh, in_specs=P("samples"), out_specs=P("samples"))
def scaled_rates(times):
    return apt.estimate(own, times).params["rate"] * fitted.mean()


with jax.set_mesh(mesh):
    found = jax.jit(scaled_rates, compiler_options=options(optimised=False))(four)
np.testing.assert_allclose(found, times[0].mean() / np.asarray(four).mean(-1), rtol=1e-8)


def devices_used(times):
    """The ids of the devices on which a fit and its errors run. The answers are closed forms."""
    used, entry = set(), kernels._entry
    kernels._entry = lambda call: used.add(call.device.id) or entry(call)
    fit = apt.fit(apt.Exponential, times)
    np.testing.assert_allclose(fit.params["rate"], 1 / times.mean(-1), rtol=1e-8)
    np.testing.assert_allclose(fit.se["rate"], fit.params["rate"] / np.sqrt(7), rtol=1e-8)
    kernels._entry = entry
    return used


# The host level keeps to the devices that the user chose.
many = np.resize(TIMES, (100, 7))
with jax.default_device(jax.devices()[2]):
    assert devices_used(many[0]) == devices_used(many) == {2}
with jax.set_mesh(jax.make_mesh((2,), ("samples",), devices=jax.devices()[2:])):
    assert devices_used(many[0]) == devices_used(many) == {2}
