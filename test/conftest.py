import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder of public recordings, which are not part of the project."""
    folder = os.environ.get("PRBI_TEST_DATA")
    if not folder:
        pytest.skip("PRBI_TEST_DATA does not name a folder of public recordings")
    return Path(folder)
