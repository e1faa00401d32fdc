import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from howfar.kernels.cache import cache_folder
from tests.server.support import grid_edges

SIDE = 16


@pytest.fixture(scope="package")
def edges():
    return grid_edges(SIDE)


@pytest.fixture(scope="package")
def truth(edges):
    """Every distance in the graph of `edges`."""
    tails, heads, weights = edges.T.astype(np.int32)
    return dijkstra(coo_array((weights, (tails, heads)), shape=(SIDE**2,) * 2), directed=False)


@pytest.fixture(scope="package")
def kernels():
    """A cache that holds the query kernels, as the image's does."""
    subprocess.run([sys.executable, "-c", "import howfar.warmup as w; w.compile_queries()"], check=True)
    return cache_folder()
