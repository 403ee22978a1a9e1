import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # or the workers' BLAS threads fight over the cores
# In the workers, glibc keeps freed arrays of up to 32 MiB, which spares it their page faults.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))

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


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_properties.py", "test_project.py"))


@pytest.fixture(autouse=True, scope="session")
def less_overhead():
    """Search for BLAS once and not in every call, and spare the collector all that was imported."""
    from igref.common.runtime import one_thread  # NumPy must come after OMP_NUM_THREADS

    gc.freeze()
    with one_thread():
        yield
