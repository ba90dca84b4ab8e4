"""Fills Numba's cache on disk, as a worker's first start does.

CI runs this beside the install. Otherwise each test process would compile the same kernels itself.
"""

from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.worker.models import try_out

if __name__ == "__main__":
    try_out(build_detectors())
