"""Writers for the tests' tables."""

from pathlib import Path

import numpy as np


def write_csv(path, columns, delimiter=","):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    Path(path).write_text("".join(delimiter.join(map(str, row)) + "\n" for row in [columns, *rows]))
    return path


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelname == "WARNING"]
