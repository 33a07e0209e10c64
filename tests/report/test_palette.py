"""A figure's PNG has few colours, and its background stays white."""

import numpy as np
import pytest
from PIL import Image

from loopit.report.page import _with_palette


@pytest.mark.parametrize("grey", range(240, 255))
def test_white_stays_white_beside_a_pale_grey(grey):
    pixels = np.full((20, 20, 3), 255, np.uint8)
    pixels[10:15], pixels[15:] = grey, 0
    saved = np.asarray(_with_palette(Image.fromarray(pixels)).convert("RGB"))
    assert (saved[:10] == 255).all()
    assert (saved[15:] == 0).all()
    assert np.abs(saved[10:15].astype(int) - grey).max() <= 7
