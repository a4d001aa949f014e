import pytest

from tiler.support.cache import cache_folder


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the slow tests, and the long versions of the random ones")


@pytest.fixture
def long(request):
    return request.config.getoption("--long")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: runs only with --long")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[each for each in items if each.get_closest_marker("long")])
        items[:] = [each for each in items if not each.get_closest_marker("long")]


@pytest.fixture
def own_cache(tmp_path):
    """A cache with no back ends. It shares the user's proofs, which are most of a small machine's build."""
    (proofs := cache_folder() / "proofs").mkdir(parents=True, exist_ok=True)
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache/proofs").symlink_to(proofs)
    return str(tmp_path / "cache")
