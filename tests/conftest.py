import os

from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # or the workers' BLAS threads fight over the cores

settings.register_profile(
    "seeded",
    max_examples=100,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=HealthCheck,
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), max_examples=2000, derandomize=False
)
settings.load_profile("seeded")  # pytest applies --hypothesis-profile after this, so the flag wins
