import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference cases and real data, which is not part of the project."""
    folder = Path(os.environ.get("NUMBASIRENS_TEST_DATA", ROOT.parent / "shared")).resolve()
    if not (folder / "cases").is_dir():
        pytest.skip(f"no reference data in {folder}; set NUMBASIRENS_TEST_DATA")
    return folder
