"""The optimiser by itself, on textbook functions whose minima are known in closed form."""

import functools
import inspect
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from harness import quick_jit
from numpy.testing import assert_allclose

from aptjax.optimise.descent import Start, descend, descend_from_each
from aptjax.optimise.implicit import Inputs, change_of_optimum, left_inverse
from aptjax.optimise.integers import Counts, minimise_over_counts
from aptjax.optimise.linear_algebra import precondition
from aptjax.optimise.multistart import minimise
from aptjax.optimise.objective import Box, Evaluation, Objective
from aptjax.optimise.optima import Optimum, choose
from aptjax.optimise.solvers import Lbfgs, Optax
from aptjax.optimise.status import Status

STARTS = 9


def objective_of(function, constant, box):
    def evaluate(point, is_rough, *, hessian):
        second = jax.hessian(function)(point, constant) if hessian else None
        return Evaluation(*jax.value_and_grad(function)(point, constant), second)

    return Objective(evaluate, box, jnp.ones(()))


@functools.partial(quick_jit, static_argnums=(0, 1))
def _descents(function, solver, constant, box, starts, rough):
    return _optima(descend_from_each(objective_of(function, constant, box), starts, solver, rough))


def searches(function, starts, low=-20.0, high=20.0, constant=0.0, solver=None, rough=False):
    """Where each start ends. There are always `STARTS`, so that programs are shared."""
    shape = STARTS, np.shape(starts)[-1]
    box = Box(*(np.broadcast_to(np.asarray(x, float), shape[1:]) for x in (low, high, 0)))
    points = box.clip(np.resize(np.asarray(starts, float), shape))
    starts = Start(points, np.zeros(shape, bool), np.arange(STARTS) < len(starts))
    return _descents(function, solver or Lbfgs(), constant, box, starts, rough)


@functools.partial(quick_jit, static_argnums=0)
def found_from_the_centre(function, centre):
    """The global search, which is given no other start."""
    objective = objective_of(function, 0.0, Box(centre - 20, centre + 20, centre))
    endings = minimise(objective, centre[None], jnp.ones(1, bool), (True,) * len(centre), Lbfgs())
    return choose(_optima(endings), jnp.ones(()))


@jax.vmap
def _optima(ending):
    return Optimum.of(ending, ending.point, True, jnp.ones(()))


def solved(*arguments, **options):
    return choose(searches(*arguments, **options), jnp.ones(()))


def rosenbrock(x, c):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def himmelblau(x, c):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def six_hump_camel(x, c):
    u, v = x
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2


def beale(x, c):
    return ((jnp.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2).sum()


def styblinski_tang(x, c):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


def bowl(x, c):
    return (x[0] - c) ** 2 + (x[1] - x[0]) ** 2


GRID = list(itertools.product([-3, 0.1, 3], repeat=2))
# The outer roots of the derivative, 2x³ − 16x + 5/2.
DEEP, _, SHALLOW = np.sort(np.roots([2, 0, -16, 2.5]))


@pytest.mark.parametrize(
    ("function", "starts", "expected"),
    [
        (rosenbrock, [[-1.2, 1]], [1, 1]),
        (beale, GRID, [3, 0.5]),
        (styblinski_tang, GRID, [DEEP, DEEP]),
        (styblinski_tang, [[-3], [3]], [DEEP]),
        (rosenbrock, [np.zeros(20)], np.ones(20)),
        (styblinski_tang, [np.full(20, 3), np.full(20, -1)], np.full(20, DEEP)),
    ],
)
def test_the_global_minimum_is_found(function, starts, expected):
    best, _ = solved(function, starts)
    assert best.status == Status.CONVERGED
    assert_allclose(best.point, expected, rtol=1e-8)


def test_a_rough_optimum_in_a_narrow_valley_claims_no_gain_that_is_not_there():
    def narrow(x, c):  # every step in it is short, and its floor is at 1
        return jnp.exp(1e4 * x[0]) - 1e4 * x[0]

    found = searches(narrow, np.linspace(-1e-4, 2e-4, STARTS)[:, None], rough=True)
    assert_allclose(found.value, 1, atol=2e-4)


def hidden_well(x, c):
    """A bowl at zero, and a deeper well far along a valley that bends away from the axis."""
    along = 1 - jnp.exp(-(x[0] ** 2)) - 2 * jnp.exp(-((x[0] - 6) ** 2))
    return along + 10 * (x[1] - jnp.sin(x[0] / 2)) ** 2


def better_limit(x, c):
    """A bowl at zero, and beyond a ridge, a fall towards −1 as the second coordinate runs off."""
    return x[0] ** 2 + 1 - jnp.exp(-(x[1] ** 2)) - 2 * jax.nn.sigmoid(-x[1] - 12)


@pytest.mark.parametrize(
    ("function", "status", "point", "rival"),
    [
        (styblinski_tang, Status.CONVERGED, [DEEP, DEEP], [DEEP, SHALLOW]),
        (hidden_well, Status.CONVERGED, [6, np.sin(3)], [0, 0]),
        (better_limit, Status.BOUNDARY, [0, -20], [0, 0]),
    ],
)
def test_scans_find_what_no_descent_from_the_centre_would(function, status, point, rival):
    found = found_from_the_centre(function, np.zeros(2))
    assert found.best.status == status
    assert_allclose(found.best.point, point, atol=1e-7)
    assert_allclose(np.sort(found.rival.point), rival, atol=1e-4)


def test_the_rival_is_the_best_other_minimum():
    _, rival = solved(styblinski_tang, GRID)
    assert_allclose(np.sort(rival.point), [DEEP, SHALLOW], rtol=1e-8)
    assert solved(rosenbrock, GRID).rival.value == np.inf


@pytest.mark.parametrize(
    ("function", "minima", "value"),
    [
        (himmelblau, [(-3.7793, -3.2832), (-2.8051, 3.1313), (3, 2), (3.5844, -1.8481)], 0),
        (six_hump_camel, [(-0.0898, 0.7127), (0.0898, -0.7127)], -1.0316284535),
    ],
)
def test_starts_in_several_basins_find_each_global_minimum(function, minima, value):
    optima = searches(function, GRID)
    assert (optima.status == Status.CONVERGED).all()
    lowest = np.abs(optima.value - value) < 1e-9
    assert_allclose(np.unique(np.round(optima.point[lowest], 4), axis=0), minima)


@pytest.mark.parametrize(
    ("low", "high", "expected", "side"),
    [
        ([-20, -20], [0.5, 20], [0.5, 0.25], [1, 0]),
        ([1.5, -20], [20, 20], [1.5, 2.25], [-1, 0]),
        ([-0.5, -20], [-0.5, 20], [-0.5, 0.25], [0, 0]),
    ],
    ids=["upper", "lower", "fixed"],
)
def test_a_minimum_in_a_box(low, high, expected, side):
    best, _ = solved(rosenbrock, GRID, low, high)
    assert_allclose(best.point, expected, rtol=1e-8)
    assert best.side.tolist() == side
    assert best.status == (Status.BOUNDARY if any(side) else Status.CONVERGED)


@pytest.mark.parametrize(
    ("function", "status", "side", "unbounded"),
    [
        (lambda x, c: (x[0] + x[1] - 1) ** 2, Status.FLAT, [0, 0], False),
        (lambda x, c: jnp.exp(x[0]) + x[1] ** 2, Status.BOUNDARY, [-1, 0], False),
        (lambda x, c: x[1] ** 2 - x[0], Status.BOUNDARY, [1, 0], True),
        (lambda x, c: jnp.nan * x.sum(), Status.NOT_CONVERGED, [0, 0], False),
    ],
    ids=["ridge", "limit", "no minimum", "no value"],
)
def test_without_an_isolated_minimum_the_status_says_why(function, status, side, unbounded):
    best, _ = solved(function, [[0.3, 0.4]])
    assert (best.status, best.side.tolist(), best.unbounded) == (status, side, unbounded)


def test_a_saddle_is_not_called_converged():
    best, _ = solved(lambda x, c: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, [[1, 0]])
    assert best.status != Status.CONVERGED


def test_a_start_without_a_value_is_moved():
    best, _ = solved(lambda x, c: x[0] - jnp.log(x[0]) + x[1] ** 2, [[-2, 1]])
    assert best.status == Status.CONVERGED
    assert_allclose(best.point, [1, 0], atol=1e-8)


def test_a_start_that_is_not_wanted_has_no_value():
    optima = searches(bowl, GRID[:5], constant=3.0)
    assert_allclose(optima.point[:5], 3, atol=1e-9)
    assert (optima.value[5:] == np.inf).all()


def test_a_descent_that_arrives_in_one_step_takes_no_more():
    def evaluate(point, is_rough, *, hessian):
        hessians.append(hessian)
        return Evaluation(point @ point, 2 * point, 2 * jnp.eye(2))

    hessians, zeros = [], jnp.zeros(2)
    objective = Objective(evaluate, Box(zeros - 20, zeros + 20, zeros), jnp.ones(()))
    start = Start(jnp.array([0.1, -0.1]), zeros > 0, jnp.asarray(True))
    with jax.disable_jit():
        ending = descend(objective, start, Lbfgs(), jnp.asarray(False))
    assert hessians == [True, False]
    assert ending.status == Status.CONVERGED.value
    np.testing.assert_allclose(ending.point, 0, atol=1e-15)


def test_optax_can_take_the_steps():
    best, _ = solved(rosenbrock, [[-1.2, 1]], solver=Optax(optax.sgd(0.5)))
    assert best.status == Status.CONVERGED
    assert_allclose(best.point, [1, 1], rtol=1e-7)


def sharpness_aware(**options):
    climber = optax.chain(optax.contrib.normalize(), optax.sgd(0.01))
    return optax.contrib.sam(optax.sgd(0.5), climber, **options)


# Each is called in a way of its own.
PECULIAR = {
    "polyak_sgd": optax.polyak_sgd,
    "lookahead": lambda: optax.lookahead(optax.sgd(0.5), 5, 0.5),
    "sophia": lambda: optax.contrib.sophia(0.1),
    "noisy_sgd": lambda: optax.noisy_sgd(0.5, eta=1e-4, key=0),
    "sam": sharpness_aware,
}
WRAPPED = {
    "opaque sam": lambda: sharpness_aware(opaque_mode=True),
    "mechanize": lambda: optax.contrib.mechanize(optax.adam(1.0)),
    "schedule_free": lambda: optax.contrib.schedule_free(optax.sgd(0.5), 0.5),
    "MultiSteps": lambda: optax.MultiSteps(optax.sgd(0.5), 2),
    "inject_hyperparams": lambda: optax.inject_hyperparams(optax.adam)(0.1),
    "chained lookahead": lambda: optax.chain(optax.clip(1.0), PECULIAR["lookahead"]()),
    "backtracking": lambda: optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(5)),
}
# With the settings that suit the others, these step uphill or crawl.
TUNED = {
    "adadelta": lambda: optax.adadelta(10.0),
    "schedule_free_adamw": lambda: optax.contrib.schedule_free_adamw(1.0),
    "fromage": lambda: optax.fromage(0.5, min_norm=0.1),
    "dog": lambda: optax.contrib.dog(init_step=("distance", 0.1)),
}
NOT_OPTIMISERS = ("scale_by", "normalize", "reduce_on_plateau", "hutchinson")


def every_optimiser():
    """All that need at most a learning rate, so that a new release's are tried too."""
    own = {n: f for n, f in vars(optax).items() if getattr(f, "__module__", "").endswith(".alias")}
    found = {}
    for name, build in (own | vars(optax.contrib)).items():
        if inspect.isfunction(build) and not name.startswith(NOT_OPTIMISERS):
            parameters = inspect.signature(build).parameters.values()
            needed = [each.name for each in parameters if each.default is each.empty]
            if needed in ([], ["learning_rate"]):
                found[name] = functools.partial(build, *[0.1] * len(needed))
    return found | PECULIAR | WRAPPED | TUNED


@pytest.mark.filterwarnings("ignore:.*optimistic_adam:DeprecationWarning")
@pytest.mark.parametrize("build", every_optimiser().values(), ids=every_optimiser())
def test_each_optax_optimiser_finds_the_minimum(build):
    best, _ = solved(bowl, [[-1.2, 1]], constant=3.0, solver=Optax(build()))
    assert best.status == Status.CONVERGED
    assert_allclose(best.point, [3, 3], rtol=1e-5)


@pytest.mark.parametrize(
    ("optimiser", "name"),
    [
        # What dpsgd is made of. In the oldest optax, dpsgd itself trips a deprecation.
        (optax.contrib.differentially_private_aggregate(1.0, 0.1, key=0), "dpsgd"),
        (optax.lookahead(optax.polyak_sgd(), 5, 0.5), "Lookahead"),
    ],
)
def test_an_optimiser_that_cannot_be_driven_is_refused_by_name(optimiser, name):
    with pytest.raises(TypeError, match=rf"{name}.*such as optax\.lbfgs"):
        solved(bowl, [[-1.2, 1]], solver=Optax(optimiser))


def test_the_program_for_twenty_parameters_is_no_larger_than_for_three():
    def size(count):
        box, starts = Box(*np.zeros((3, count))), np.zeros((1, count))
        start = Start(starts, starts > 0, np.ones(1, bool))
        lowered = _descents.lower(styblinski_tang, Lbfgs(), 0.0, box, start, False)
        return lowered.as_text().count(" = ")

    assert size(20) == size(40) <= size(3)


@pytest.mark.parametrize("size", [1, 3, 8])
def test_far_from_the_radius_the_preconditioner_inverts_the_hessian(size):
    factor = np.random.default_rng(size).normal(size=(size, size))
    hessian, gradient = factor @ factor.T + np.eye(size), np.full(size, 1e-3)
    basis = precondition(hessian, gradient, gradient > 0, 1.0, 1e-12, 0).basis
    assert_allclose(basis.T @ basis, np.linalg.inv(hessian), atol=1e-12)


def test_a_count_is_the_best_whole_number_and_not_the_nearest():
    def lopsided(x, c):
        # The real minimum is at c, and the function is far steeper below it than above.
        excess = 8 * (c - jnp.exp(x[0]))
        return jnp.exp(excess) - excess + x[1] ** 2

    @quick_jit
    def best_count(constant):
        def optima_at(count):
            is_held = np.array([True, False]) & (count > 0)
            low, high = (
                jnp.where(is_held, jnp.log(count), x) for x in np.array([[0, -20], [3, 20]])
            )
            box = Box(low, high, np.zeros(2))
            start = Start(box.clip(jnp.array([[1.5, 1]])), np.zeros((1, 2), bool), np.ones(1, bool))
            return _descents.__wrapped__(lopsided, Lbfgs(), constant, box, start, False)

        one = jnp.ones(())
        return minimise_over_counts(optima_at, (1, 2), 0, Counts(one, 20 * one), one > 0, one).best

    for constant, expected in [(3.4, 4), (3.05, 3)]:
        best = best_count(constant)
        assert_allclose(np.exp(best.theta[0]), expected)
        assert best.status == Status.CONVERGED


@pytest.mark.parametrize("size", [2, 20])
def test_the_derivative_of_a_quadratics_minimum_is_its_inverse_matrix(size):
    rng = np.random.default_rng(0)
    factor, data, step = (rng.normal(size=shape) for shape in [(size, size), size, size])
    matrix, far = factor @ factor.T + np.eye(size), np.full(size, np.inf)
    theta = np.linalg.solve(matrix, data)
    optimum = Optimum(theta, theta, 0.0, Status.CONVERGED.value, np.zeros(size), False, 0.0)
    conditions = jax.value_and_grad(lambda x, data: x @ matrix @ x / 2 - x @ data)
    change = functools.partial(change_of_optimum, conditions, continuous=True, is_root=False)
    moved, gained = jax.jit(change)(optimum, Inputs(data, -far, far), Inputs(step, *[0 * step] * 2))
    assert_allclose(moved, np.linalg.solve(matrix, step), atol=1e-10)
    assert_allclose(gained, -theta @ step)


def test_the_left_inverse_needs_no_pivot_and_minds_no_unit():
    units = np.array([1e-9, 1.0, 1e9])
    matrix = np.array([[0.0, 2.0, 1.0], [1.0, 0.0, 3.0], [4.0, 1.0, 0.0]])
    invert, everything = jax.jit(left_inverse), np.ones(3, bool)
    inverse, regular = invert(matrix * units, everything)
    assert regular
    np.testing.assert_allclose(inverse * units[:, None], np.linalg.inv(matrix), rtol=1e-6)
    assert not invert(matrix[:, [0, 1, 1]], everything)[1]
    assert invert(matrix[:, [0, 1, 1]], np.array([True, True, False]))[1]
