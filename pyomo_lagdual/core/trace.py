"""The package's two loggers."""

import logging

logger = logging.getLogger("pyomo_lagdual")
# The paths that a solve takes and the work that it does, as debug records. Tests and benchmarks count them.
trace = logging.getLogger("pyomo_lagdual.trace").debug
