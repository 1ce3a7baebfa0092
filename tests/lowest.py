"""Prints pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
for name, version in re.findall(r'"([\w-]+)(?:\[[\w,]*\])?>=([\d.]+)"', text.partition("[project]")[2]):
    print(f"{name}=={version}")
