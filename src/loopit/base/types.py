"""Type aliases shared across the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]
#: One simulated dataset: the response ``y`` and whatever else its model needs.
Dataset = dict[str, Array]
ALL = slice(None)
