"""The experiments. Each prints its tables and returns the faults that it found."""

from .field_suite import field, published
from .limits import overrun, resume
from .paper_suite import cases, growth, paper, run, spelling, sweep

__all__ = ["cases", "field", "growth", "overrun", "paper", "published", "resume", "run", "spelling", "sweep"]
