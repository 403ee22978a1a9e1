import pytest


@pytest.fixture(autouse=True, scope="module")
def private_cache(tmp_path_factory):
    """No test reads or writes the user's own cache of truths."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IGREF_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
