"""The published sets: their files, and the authors' results. Each is a folder of the data folder.

An instance is named `set/file`, or `set/file/budget`. The folder's `published.csv` has the columns `file`, `budget`,
`optimum` and `seconds`, which are empty where they do not apply, and may have `doubtful`.
"""

from __future__ import annotations

import csv
from pathlib import Path
from typing import NamedTuple

from .instances import Folder, MissingData


class Set(NamedTuple):
    repository: str  # on GitHub
    sign: int  # -1 if the model maximises
    instances: int
    least_proven: int | None = None  # the target
    seconds: float = 20.0


SETS = {
    # Baggio, Carvalho, Lodi and Tramontani, "Multilevel approaches for the critical node problem"
    "critical_node": Set("mxmmargarida/Critical-Node-Problem", -1, 60, 48),
    # Lefebvre et al. (2023), "Adjustable robust optimization with discrete uncertainty"
    "single_sourcing": Set("hlefebvr/AC_AdjustableRobustOptimizationWithDiscreteUncertainty", 1, 48, 36),
    # The CCLW set, as distributed by Weninger and Fukasawa
    "knapsack_interdiction": Set("nwoeanhinnogaehr/bkpsolver", -1, 50),
}


class Entry(NamedTuple):
    path: Path
    budget: int | None
    sign: int
    optimum: float | None  # in the model's own sense
    seconds: float | None
    doubtful: bool  # only one of the authors' methods reached this value


def entries(family: str, data: Folder) -> dict[str, Entry]:
    table = _existing(family, "published.csv", data)
    found = {}
    for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines()):
        if not {"file", "budget", "optimum", "seconds"} <= set(row):
            raise ValueError(f"{table} needs the columns file, budget, optimum and seconds")
        budget = int(row["budget"]) if row["budget"] else None
        optimum, seconds = (float(row[key]) if row[key] else None for key in ("optimum", "seconds"))
        name = "/".join(filter(None, [family, row["file"], row["budget"]]))
        found[name] = Entry(
            table.parent / row["file"], budget, SETS[family].sign, optimum, seconds, bool(row.get("doubtful"))
        )
    return found


def entry(name: str, data: Folder) -> Entry:
    family = name.split("/")[0]
    listed = entries(family, data) if family in SETS else {}
    if name not in listed:
        raise ValueError(f"{name!r} is neither a published set ({', '.join(SETS)}) nor listed in one's published.csv")
    _existing(family, listed[name].path.name, data)
    return listed[name]


def _existing(family: str, file: str, data: Folder) -> Path:
    path = Path(data or "", family, file)
    if data is None or not path.is_file():
        cure = f"The instances are in the GitHub repository {SETS[family].repository}."
        raise MissingData(f"{path} {'does not exist' if data else 'is needed: give the data folder'}. {cure}")
    return path
