import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real networks and reference values."""
    folder = os.environ.get("TRAFFICEQ_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set TRAFFICEQ_DATA to its folder")
    return Path(folder).resolve()
