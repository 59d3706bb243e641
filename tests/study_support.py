"""What the tests of studies share. Worker processes import it too."""

import pickle
import warnings
from concurrent.futures import Executor, Future

import jax.numpy as jnp
import numpy as np

import aptjax as apt

TRUTHS = [apt.APE(alpha=3, rate=3), apt.APE(alpha=0.5, rate=0.5)]


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apt.FitWarning)
        return apt.simulate(*arguments, **options)


def rayleigh(divisor=2):
    """A family of lambdas, which plain pickle cannot send. Its mle is sqrt(mean(x²) / 2)."""
    return apt.define_baseline(
        "Rayleigh",
        {"scale": apt.Positive(unit=1)},
        cumhazard=lambda x, scale: (x / scale) ** 2 / divisor,
        ppf=lambda p, scale: scale * jnp.sqrt(-divisor * jnp.log1p(-p)),
    )


def ape_cdf(x, alpha, rate):
    return (alpha ** -np.expm1(-rate * x) - 1) / (alpha - 1)


def ape_logpdf(x, alpha, rate):
    scale = np.log(rate * np.log(alpha) / (alpha - 1))
    return scale - rate * x - np.expm1(-rate * x) * np.log(alpha)


def ape_ppf(p, alpha, rate):
    return -np.log1p(-np.log1p(p * (alpha - 1)) / np.log(alpha)) / rate


class Courier(Executor):
    """Runs each task at once, through plain pickle, and is interrupted after `limit` of them."""

    def __init__(self, limit=None):
        self.tasks, self.limit = [], limit

    def submit(self, function, /, *arguments):
        if len(self.tasks) == self.limit:
            raise KeyboardInterrupt
        self.tasks.append(arguments[-1])
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.name != ".lock")
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
