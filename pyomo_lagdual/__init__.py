"""Exact two-stage robust optimisation over events and continuous deviations, for Pyomo models.

Importing the package registers the solver `lagdual` and the transformation `lagdual.robust_two_stage` with Pyomo.
"""

from . import startup as _startup  # noqa: F401  (first, so that it is the one to import SciPy)
from .analysis.describe import describe
from .analysis.evaluation import evaluate
from .analysis.extensive import extensive_form
from .analysis.multipliers import closed_form_multiplier
from .analysis.plots import plot_binding, plot_bounds, plot_simulation, plot_sweep
from .analysis.simulation import simulate
from .analysis.sweeping import sweep
from .compile.differences import variant_if
from .errors import BackendError, ModelError
from .marks import enforce_if, mark_probability, mark_recourse, mark_uncertain, protect, set_if, unmark
from .plugins import legacy as _legacy  # noqa: F401  (registers the solver)
from .plugins import transformation as _transformation  # noqa: F401  (registers the transformation)
from .sources import as_pyomo, write_back
from .version import VERSION

__version__ = VERSION

__all__ = [
    "BackendError",
    "ModelError",
    "as_pyomo",
    "closed_form_multiplier",
    "describe",
    "enforce_if",
    "evaluate",
    "extensive_form",
    "mark_probability",
    "mark_recourse",
    "mark_uncertain",
    "plot_binding",
    "plot_bounds",
    "plot_simulation",
    "plot_sweep",
    "protect",
    "set_if",
    "simulate",
    "sweep",
    "unmark",
    "variant_if",
    "write_back",
]
