"""From a marked Pyomo model to a `Problem`, and the way back."""

from .compiled import Compiled
from .compiler import compile_model
from .events import Budget, Event

__all__ = ["Budget", "Compiled", "Event", "compile_model"]
