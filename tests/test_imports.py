"""Imports point one way, and third-party libraries stay at the edges."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_lagdual

PACKAGE = Path(pyomo_lagdual.__file__).parent
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
# A layer imports only from those before it. `marks`, `outcome`, `naming` and `result` are named in users' pickles.
LAYERS = [
    *("startup", "version", "errors", "marks", "core", "outcome", "naming", "result"),
    *("structure", "formulations", "backends", "presolve", "oracles", "state", "protocols", "separation", "masters"),
    *("engine", "continuous", "squares", "sources", "compile", "api", "plugins", "analysis", "__init__", "examples"),
]
PYOMO_EDGE = "startup", "marks", "backends.pyomo", "sources", "compile", "api", "plugins", "analysis", "examples"
SOLVER_HOMES = {"highspy": "highs", "gurobipy": "gurobi", "cplex": "cplex", "pyscipopt": "scip"}


def imports(module):
    """Absolute names, with the package's own written without its prefix and with a leading dot."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif isinstance(node, ast.ImportFrom):
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                options = ".".join([*base, alias.name]), ".".join(base), ".".join([*base, "__init__"])
                yield "." + next(name for name in options if name in MODULES)


def test_no_module_imports_itself_by_way_of_others():
    graph = {module: {name[1:] for name in imports(module) if name[0] == "."} for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


@pytest.mark.parametrize("module", sorted(MODULES))
def test_libraries_stay_at_the_edges(module):
    libraries = {name.split(".")[0] for name in imports(module)}
    if "pyomo" in libraries:
        assert module.startswith(PYOMO_EDGE)
    for library in libraries & SOLVER_HOMES.keys():
        assert module.startswith(f"backends.{SOLVER_HOMES[library]}")


@pytest.mark.parametrize("module", sorted(MODULES))
def test_a_layer_imports_only_from_those_before_it(module):
    allowed = LAYERS[: LAYERS.index(module.split(".")[0]) + 1]
    assert [name for name in imports(module) if name[0] == "." and name.split(".")[1] not in allowed] == []


@pytest.mark.parametrize("first", ["pyomo.environ", "pyomo_lagdual"])
def test_importing_leaves_the_slow_parts_of_scipy_for_later_and_pyomo_still_finds_them(first):
    script = f"""
import sys, {first}, pyomo.environ, pyomo_lagdual, numpy
print([name for name in ("stats", "optimize", "spatial") if "scipy." + name in sys.modules])
from pyomo.common.dependencies import scipy_available
from pyomo.common.numeric_types import native_numeric_types
print(bool(scipy_available), "scipy.stats" in sys.modules, numpy.float64 in native_numeric_types)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout.splitlines() == ["[]", "True True True"], done.stderr
