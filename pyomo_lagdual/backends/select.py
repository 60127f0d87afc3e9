"""From the `backend` option to a backend. A solver's library is imported only when it is asked for."""

from __future__ import annotations

import importlib
from typing import Any

from ..errors import BackendError
from .base import Backend
from .options import honoured

# The module of each native backend: its class, the library that it needs, and Pyomo's other names for the solver.
_NATIVE = {
    "highs": ("Highs", "highspy", ("appsi_highs",)),
    "gurobi": (
        "Gurobi",
        "gurobipy",
        ("gurobi_direct", "gurobi_direct_v2", "gurobi_persistent", "gurobi_persistent_v2", "appsi_gurobi"),
    ),
    "cplex": ("Cplex", "cplex", ("cplex_direct", "cplex_persistent", "appsi_cplex")),
    "scip": ("Scip", "pyscipopt", ("scip_direct", "scip_persistent")),
}


def select_backend(backend: Any, options: dict[str, Any] | None = None, threads: int = 1) -> Backend:
    """The backend for a solver's name or a Pyomo solver object. Raises BackendError if it cannot be used."""
    options = dict(options or {})
    if isinstance(backend, Backend):
        return backend
    if isinstance(backend, str):
        for name, (_, _, aliases) in _NATIVE.items():
            if backend.lower() in (name, *aliases):
                return _native(name, honoured(name, options), threads)
    from .pyomo.general import general_backend

    return general_backend(backend, options, threads)


def _native(name: str, options: dict[str, Any], threads: int) -> Backend:
    class_name, library, _ = _NATIVE[name]
    try:
        importlib.import_module(library)
    except ImportError as error:
        raise BackendError(
            f"The backend {name!r} needs the Python package {library}, which cannot be imported ({error}). "
            f"Run `pip install {library}`, choose another backend, or pass a Pyomo solver object to use an executable."
        ) from error
    backend: Backend = getattr(importlib.import_module(f"{__package__}.{name}"), class_name)(options, threads)
    backend.check()
    return backend
