import compileall

import hypothesis
import pytest

from tests.support import peers, sites
from tests.support.processes import Processes

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The whole days take minutes, mostly waiting. Run last, they would leave the other workers with nothing to do."""
    items.sort(key=lambda item: item.path.name != "test_main_job.py")


def pytest_sessionstart(session):
    """Hundreds of processes start, and where PYTHONDONTWRITEBYTECODE is set each would compile the package again."""
    compileall.compile_dir(sites.ROOT / "edge_agent", quiet=2)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def broker(processes):
    return peers.Mosquitto(processes)


@pytest.fixture
def site(tmp_path):
    """A trained synthetic site in a folder of its own."""
    return sites.Site(tmp_path)
