import re
from collections import defaultdict
from random import Random

import pytest

from tiler.support.cache import cache_folder

_TARGETS_A_TEST = 2


def pytest_addoption(parser):
    parser.addoption(
        "--long", action="store_true", help="run the slow tests, and the others on all targets and at length"
    )


@pytest.fixture
def long(request):
    return request.config.getoption("--long")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: runs only with --long")
    config.addinivalue_line("markers", "every_target: runs on all of its targets, even without --long")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        usual = [each for each in items if not each.get_closest_marker("long")]
        chosen = _on_some_targets(usual)
        config.hook.pytest_deselected(items=[each for each in items if each not in chosen])
        items[:] = [each for each in usual if each in chosen]


def _on_some_targets(items):
    """A test that differs only in its target runs on a few, and its name decides which."""
    groups = defaultdict(list)
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        target = parameters.get("target")
        is_alike = isinstance(target, str) and not item.get_closest_marker("every_target")
        groups[re.sub(rf"(?<=[-\[]){re.escape(target)}(?=[-\]])", "", item.nodeid) if is_alike else item.nodeid].append(
            item
        )
    return {
        each for name, group in groups.items() for each in Random(name).sample(group, min(len(group), _TARGETS_A_TEST))
    }


@pytest.fixture
def own_cache(tmp_path):
    """A cache with no back ends. It shares the user's proofs, which are most of a small machine's build."""
    (proofs := cache_folder() / "proofs").mkdir(parents=True, exist_ok=True)
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache/proofs").symlink_to(proofs)
    return str(tmp_path / "cache")
