import os
from pathlib import Path

import pytest

from daemon import ROOT, Daemon
from wire import Wire


@pytest.fixture
def daemon(tmp_path):
    """A running kalmand. It must stop cleanly, which is also where sanitizers report leaks."""
    server = Daemon(tmp_path)
    server.start()
    yield server
    server.finish()


@pytest.fixture
def recordings():
    """The folder of public recordings, which is not part of the repository."""
    folder = Path(os.environ.get("KALMAND_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no recordings in {folder}")
    return folder


@pytest.fixture
def wire(daemon):
    with Wire(daemon) as connection:
        yield connection
