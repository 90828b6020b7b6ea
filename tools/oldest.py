"""Print the oldest release of each dependency that pyproject.toml allows, as pip's constraints."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (own for group in project["optional-dependencies"].values() for own in group)
for requirement in (*project["dependencies"], *extras):
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
