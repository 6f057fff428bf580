import os

import pytest
from hypothesis import HealthCheck, settings

from data_files import DATA

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data. Without it a test is skipped, but in CI it fails."""
    if not DATA.is_dir():
        reason = f"no public data in {DATA}; set CLOSECALL_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return DATA
