"""From a model, an estimator and data to a record of the optima, or a differentiable estimate."""
