import logging

import pytest


@pytest.fixture(autouse=True)
def _own_folder_and_notes(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "numbasirens")
