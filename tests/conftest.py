import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """Other people's data, which the project cannot ship."""
    folder = os.environ.get("FASTDEMOG_REFERENCE_DATA")
    if not folder:
        pytest.skip("FASTDEMOG_REFERENCE_DATA is not set")
    return Path(folder)
