import pytest

import trafficeq as te
from tests.io.samples import town

UTILITY = "time + 0.5*toll**2"


@pytest.fixture(scope="session")
def result():
    """An equilibrium on the small town, with traffic on the bridge and on the detour."""
    return te.assign(*town(), utility=UTILITY, gap=1e-10)
