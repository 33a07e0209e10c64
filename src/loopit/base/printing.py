"""Numbers as summaries and plots print them."""

import numpy as np


def format_p(p: float, alpha: float) -> str:
    """Two significant digits, or more if rounding would put p on the other side of α."""
    shown = (f"{p:.{digits}g}" for digits in range(2, 18))
    return next(text for text in shown if np.sign(float(text) - alpha) == np.sign(p - alpha))
