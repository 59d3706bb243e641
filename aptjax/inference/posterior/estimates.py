"""From a user's arguments to posteriors, and from those to estimates and intervals.

Each array's first axis is the sample of the flat batch.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from aptjax.data.batch import as_batch
from aptjax.errors import checked_level, listing, unknown
from aptjax.families.distribution import Family
from aptjax.fitting.constraints import Bounds, Values, named
from aptjax.fitting.explanation import explanation
from aptjax.fitting.priors import Priors, given_priors
from aptjax.fitting.solve import fit_record
from aptjax.inference.posterior import tails
from aptjax.inference.posterior.particles import Particles, quantile, shortest_start
from aptjax.inference.posterior.sampling import TOLERANCES, Sampler, free_positions
from aptjax.models.model import Model
from aptjax.models.regression import Regression, as_model
from aptjax.runtime.devices import host

MOST_PARAMETERS = 4
LOSSES = ("squared", "absolute", "linex", "entropy")
KINDS = ("equal", "hpd")
# With more of the posterior than this at the end of the range searched, more lies beyond it.
AT_LIMIT = 2e-3
_ADAPTER = "Sample it with numpyro instead, by way of apt.to_numpyro or apt.objective."


class Integrated(NamedTuple):
    sampler: Sampler
    log_evidence: np.ndarray


def integrate(
    family: Model | Family | str,
    data: Any,
    prior: Priors | None,
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    seed: int = 0,
) -> Integrated:
    """Nothing warns. The evidence takes no account of `bounds`."""
    if isinstance(family, Regression):
        raise TypeError(
            f"posterior is for a family with no covariates. {_ADAPTER} For a regression's "
            "penalised estimate, give the prior to apt.fit."
        )
    model, batch = as_model(family), as_batch(data)
    log_mass = checked_prior(model, batch.shape, prior, fixed)
    record = fit_record(model, batch, fixed=fixed, bounds=bounds, prior=prior)
    sampler = Sampler.of(record, seed)
    return Integrated(sampler, sampler.figures.log_evidence - log_mass)


def checked_prior(
    model: Model, shape: tuple[int, ...], prior: Priors | None, fixed: Values | None
) -> Any:
    """Raise unless there is a posterior to integrate. Returns the log of the prior's own mass."""
    free = [name for name in model.parameters if name not in named(model, "fixed", fixed)]
    if len(free) > MOST_PARAMETERS:
        raise ValueError(
            f"{model.name} has {len(free)} free parameters, and a posterior is integrated over at "
            f"most {MOST_PARAMETERS}. {_ADAPTER} Or fix some of them."
        )
    if not free:
        raise ValueError("Every parameter is fixed, so there is no posterior. Leave one free.")
    with host():
        priors = given_priors(model, shape, prior, fixed, np.float64)
    if missing := [name for name in free if name not in priors]:
        raise ValueError(
            f"There is no prior for {listing(missing)}. Every free parameter needs a proper one, "
            "since these likelihoods can level off towards a limit, and a flat prior then gives no "
            f"posterior. Give prior={{{missing[0]!r}: ...}} a distribution, such as "
            "apt.LogNormal(mu=0, sigma=2), or fix the parameter."
        )
    total: Any = 0.0
    for name, given in priors.items():
        flat = jax.tree.map(
            lambda x: np.reshape(x, (math.prod(shape), *np.shape(x)[len(shape) :])), given.density
        )
        tails.check_proper(name, model.parameters[name], given._replace(density=flat))
        total += tails.log_mass(name, model.parameters[name], given._replace(density=flat))
    return total


def cautions(found: Integrated) -> list[str]:
    """Whatever makes some figures unsure."""
    record, figures = found.sampler.record, found.sampler.figures
    mean, end, evidence = TOLERANCES

    def where(flags: np.ndarray) -> str:
        first = ", ".join(map(str, np.unravel_index(flags.argmax(), record.shape)))
        return f" in {flags.sum():,} of {flags.size:,} samples, such as sample {first}" * bool(
            first
        )

    texts = []
    if (lost := np.isnan(figures.log_evidence)).any():
        texts.append(f"There is no posterior{where(lost)}. {explanation(record, lost.argmax())}")
    if (unsure := figures.strain > 1).any():
        texts.append(
            f"The numerical error is large{where(unsure)}: over {mean} standard deviations in a "
            f"mean, {end} in an interval's end, or {evidence} in the log evidence. See `.error`. "
            "Narrower priors or a smaller family would help."
        )
    if (cut := figures.at_limit > AT_LIMIT).any():
        texts.append(
            f"The posterior reaches the end of the range searched{where(cut)}, and what lies "
            "beyond is left out. The data do not limit a parameter there, so its prior must: "
            "give a narrower one."
        )
    return texts


def standard_deviations(sampler: Sampler) -> np.ndarray:
    return np.where(
        _diverges(sampler, lambda x: 2 * _log_size(x)).any(0), np.inf, sampler.figures.sd
    )


def under_loss(sampler: Sampler, loss: str, c: Any) -> np.ndarray:
    check_loss(loss, c)
    figures = sampler.figures
    if loss == "absolute":
        return _whole(sampler, quantile(figures.quantiles, np.array([0.5])))[..., 0]
    if loss == "squared":
        below, above = _diverges(sampler, _log_size)
        return np.select([below & above, above, below], [np.nan, np.inf, -np.inf], figures.mean)
    parameters, free = (
        list(sampler.record.model.parameters.values()),
        free_positions(sampler.record),
    )

    def exponent(value: np.ndarray) -> np.ndarray:
        return -c * (value if loss == "linex" else np.log(value))

    def of_one(_: int, particles: Particles) -> np.ndarray:
        values = (parameters[i].value(particles.theta[:, i], np) for i in free)
        return np.array([particles.log_mean(exponent(x)) for x in values])

    found, is_infinite = figures.mean.copy(), _diverges(sampler, exponent).any(0)
    found[:, free] = -sampler.map(of_one) / c
    if loss == "entropy":
        found[:, free] = np.exp(found[:, free])
    return np.where(is_infinite, -np.inf if loss == "linex" and c > 0 else np.inf, found)


def check_loss(loss: str, c: Any) -> None:
    if loss not in LOSSES:
        raise ValueError(unknown("loss", loss, LOSSES))
    if loss in LOSSES[:2]:
        if c is not None:
            raise ValueError(f'The loss "{loss}" takes no constant. Leave out c.')
    elif not isinstance(c, numbers.Real) or not 0 < abs(float(c)) < np.inf:
        raise ValueError(
            f'The loss "{loss}" needs a constant c other than 0, such as c=0.5, not {c!r:.60}.'
        )


def parameter_limits(sampler: Sampler, kind: str, level: float) -> np.ndarray:
    """The lower and upper ends, each with axes sample and parameter."""
    quantiles = sampler.figures.quantiles
    shares = _shares(quantiles, kind, level, ~sampler.record.model.continuous)
    return np.moveaxis(_whole(sampler, quantile(quantiles, shares)), -1, 0)


def figure_columns(
    sampler: Sampler, figures: Callable[[np.ndarray], np.ndarray], kind: str, level: float
) -> dict[str, np.ndarray]:
    """The median and the interval of some `figures` of theta, which run along a second axis."""
    check_interval(kind, level)

    def of_one(_: int, particles: Particles) -> np.ndarray:
        return np.array([particles.quantiles(x) for x in figures(particles.theta).T])

    return columns_of(sampler.map(of_one), kind, level)


def columns_of(quantiles: np.ndarray, kind: str, level: float) -> dict[str, np.ndarray]:
    shares = _shares(quantiles, kind, level, np.array(False))
    lower, upper = np.moveaxis(quantile(quantiles, shares), -1, 0)
    return {
        "estimate": quantile(quantiles, np.array([0.5]))[..., 0],
        "lower": lower,
        "upper": upper,
    }


def draws(sampler: Sampler, count: int, seed: int) -> np.ndarray:
    """Values, with the axes sample, parameter and draw."""
    record, values = sampler.record, sampler.record.values

    def of_one(index: int, particles: Particles) -> np.ndarray:
        theta = resampled(particles, count, np.random.default_rng([seed, index]))
        found = values[index, :, None].repeat(count, 1)
        for i in free_positions(record):
            found[i] = list(record.model.parameters.values())[i].value(theta[:, i], np)
        return found

    return sampler.map(of_one)


def resampled(particles: Particles, count: int, generator: np.random.Generator) -> np.ndarray:
    """Theta at equally weighted points, in a random order."""
    if np.isnan(particles.weights).any():
        return np.full((count, particles.theta.shape[-1]), np.nan)
    # Evenly spaced through the weights, which repeats no point more often than it must.
    order = generator.permutation(len(particles.weights))
    reached = particles.weights[order].cumsum()
    places = (generator.permutation(count) + generator.random()) / count * reached[-1]
    return particles.theta[order[np.searchsorted(reached, places)]]


def check_interval(kind: str, level: float) -> None:
    checked_level(level)
    if kind not in KINDS:
        raise ValueError(unknown("kind of credible interval", kind, KINDS))


def _shares(quantiles: np.ndarray, kind: str, level: float, is_discrete: np.ndarray) -> np.ndarray:
    """Of the posterior below each end, along a last axis."""
    check_interval(kind, level)
    if kind == "hpd":
        return shortest_start(quantiles, level, is_discrete) + np.array([0, level])
    return np.broadcast_to([(1 - level) / 2, (1 + level) / 2], (*quantiles.shape[:-1], 2))


def _whole(sampler: Sampler, values: np.ndarray) -> np.ndarray:
    return np.where(sampler.record.model.continuous[:, None], values, np.round(values))


def _log_size(value: np.ndarray) -> np.ndarray:
    return np.log(np.abs(value))


def _diverges(sampler: Sampler, function: tails.LogFunction) -> np.ndarray:
    """The axes are end, sample and parameter."""
    found = np.zeros((2, *sampler.figures.mean.shape), bool)
    for i in free_positions(sampler.record):
        found[..., i] = tails.diverges(sampler.record, i, function)
    return found & ~np.isnan(sampler.figures.mean)
