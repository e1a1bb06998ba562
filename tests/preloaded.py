"""What notebooks import, loaded once for all of them. Each still imports mefm for itself."""

import gc
from importlib import import_module

import numba

for name in (
    "dask.array",
    "fastcore.nbio",
    "IPython.core.interactiveshell",
    "matplotlib.backends.backend_agg",
    "matplotlib.pyplot",
    "pandas.io.formats.style",
    "pytest",
    "scipy.signal",
    "scipy.stats",
    "statsmodels.iolib.summary",
    "xarray",
):
    import_module(name)

# The first compilation loads the rest of numba.
numba.njit(lambda: 0)()
# Otherwise each fork's collector would walk, and so copy, all that is loaded.
gc.freeze()
