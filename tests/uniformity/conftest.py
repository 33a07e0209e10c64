import json
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="session")
def goftest():
    """Made by reference/goftest.R."""
    return json.loads((FIXTURES / "goftest.json").read_text())


@pytest.fixture(scope="session")
def arviz():
    """Made by reference/arviz_uniformity.py."""
    return json.loads((FIXTURES / "arviz_uniformity.json").read_text())["cases"]
