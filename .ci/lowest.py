"""Print the run-time dependencies of setup.cfg, each pinned to its lowest declared version, for pip."""

from configparser import ConfigParser
from pathlib import Path

setup = ConfigParser()
setup.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
print(setup["options"]["install_requires"].strip().replace(">=", "=="))
