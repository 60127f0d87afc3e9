"""Loads SciPy ahead of the package, without the half second that Pyomo would add.

Pyomo watches for the first `import scipy`, and then loads `scipy.stats` and most of SciPy with it. Hidden from that
watch, it does the same when it first needs SciPy itself. The modules here then write `scipy.optimize.milp` and the
like, which SciPy loads on first use.
"""

import sys

import numpy  # noqa: F401  (Pyomo must see this import, to register NumPy's numbers)
from pyomo.common.dependencies import DeferredImportCallbackFinder

_finders = sys.meta_path
sys.meta_path = [finder for finder in _finders if not isinstance(finder, DeferredImportCallbackFinder)]
try:
    import scipy  # noqa: F401
finally:
    sys.meta_path = _finders
