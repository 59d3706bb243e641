import jax
from hypothesis import HealthCheck, settings

# Tests of float32 behaviour switch this off with `jax.enable_x64(False)`.
jax.config.update("jax_enable_x64", True)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
