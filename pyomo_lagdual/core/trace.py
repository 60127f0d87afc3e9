"""The paths that a solve takes and the work that it does, as debug records. Tests and benchmarks count them."""

import logging

trace = logging.getLogger("pyomo_lagdual.trace").debug
