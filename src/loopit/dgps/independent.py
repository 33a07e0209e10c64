"""Independent PITs x = f(U), in the three families of Marhuenda, Morales and Pardo (2005)."""

from typing import Literal

import numpy as np

from loopit.base.types import Floats
from loopit.dgps.common import Count, Scale


def independent(u: Floats, *, family: Literal["A", "B", "C"], k: Scale, n: Count = 100) -> Floats:
    """Distort samples of ``n`` uniform values. k = 1 leaves them uniform.

    A shifts them, B pushes them to the ends (k > 1) and C to the middle (k > 1).
    """
    if family == "A":
        return -np.expm1(k * np.log1p(-u))
    if family == "B":
        near = (2 * np.minimum(u, 1 - u)) ** k / 2
        return np.where(u < 0.5, near, 1 - near)
    return 0.5 + np.sign(u - 0.5) * np.abs(2 * u - 1) ** k / 2
