import logging
import os
import signal
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The third-party benchmark files, which are not part of the repository."""
    folder = Path(os.environ.get("LAGDUAL_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
    if not (folder / "facility").is_dir() or not (folder / "sndlib").is_dir():
        pytest.skip("needs the benchmark data: set LAGDUAL_DATA to the folder with facility/ and sndlib/")
    return folder


def process_state():
    loggers = map(logging.getLogger, ("", "pyomo", "pyomo_lagdual", "pyomo_lagdual.trace"))
    return {
        **{logger.name: (logger.level, logger.propagate, logger.disabled) for logger in loggers},
        "handlers": list(logging.getLogger("pyomo_lagdual").handlers),
        "Ctrl-C": signal.getsignal(signal.SIGINT),
        "folder": os.getcwd(),
    }


@pytest.fixture(autouse=True)
def nothing_leaks():
    """What a test leaves behind would fail others, and only in the runs that give them the same worker."""
    before = process_state()
    yield
    assert process_state() == before


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that take minutes")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
