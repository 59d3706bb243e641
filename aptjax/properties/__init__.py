"""The rarer quantities of a distribution. The common ones are methods of `Distribution`.

All but `hazard_shape` and `stochastic_order`, which answer in words, broadcast their arguments
against the parameters, and work under `jit`, `vmap` and `grad`. One whose integral diverges is
infinite, or NaN if it has no sign.

>>> import aptjax as apt
>>> print(f"{apt.properties.mean_residual_life(apt.Exponential(rate=0.5), 3.0):.3f}")
2.000
"""

from aptjax.properties.measures import (
    bowley_skewness,
    central_moment,
    lmoment,
    mgf,
    moors_kurtosis,
    pwm,
    renyi_entropy,
)
from aptjax.properties.order_statistics import joint_order_pdf, order_statistic
from aptjax.properties.qualitative import StochasticOrder, hazard_shape, stochastic_order
from aptjax.properties.reliability import stress_strength
from aptjax.properties.residual import (
    incomplete_moment,
    mean_residual_life,
    mean_waiting_time,
    residual_moment,
)

__all__ = [
    "StochasticOrder",
    "bowley_skewness",
    "central_moment",
    "hazard_shape",
    "incomplete_moment",
    "joint_order_pdf",
    "lmoment",
    "mean_residual_life",
    "mean_waiting_time",
    "mgf",
    "moors_kurtosis",
    "order_statistic",
    "pwm",
    "renyi_entropy",
    "residual_moment",
    "stochastic_order",
    "stress_strength",
]
