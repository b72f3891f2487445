import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def instances():
    """The folder of public instances, which are not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "instances"
    folder = Path(os.environ.get("PROXBUNDLE_INSTANCES", default))
    if not (folder / "references.json").is_file():
        reason = f"no instances in {folder}; set PROXBUNDLE_INSTANCES to their folder"
        if os.environ.get("PROXBUNDLE_REQUIRE_INSTANCES"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def references(instances):
    return json.loads((instances / "references.json").read_text())
