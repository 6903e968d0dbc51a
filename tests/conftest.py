import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def pytest_sessionstart(session):
    """Before parallel workers start, compile once what each of them would otherwise compile."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "numbasirens", "demo"], capture_output=True, check=False)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of reference cases and real data, which is not part of the project."""
    folder = Path(os.environ.get("NUMBASIRENS_TEST_DATA", ROOT.parent / "shared")).resolve()
    if not (folder / "cases").is_dir():
        pytest.skip(f"no reference data in {folder}; set NUMBASIRENS_TEST_DATA")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With NUMBASIRENS_TEST_NO_SKIPS set, a test that cannot run has failed."""
    report = yield
    if report.skipped and os.environ.get("NUMBASIRENS_TEST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skips are not allowed here: {report.longrepr}"
    return report
