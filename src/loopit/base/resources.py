"""Where the pipeline's own files are, in a checkout or in an installed package."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLED = PACKAGE / "_pipeline"

#: The folder that holds the Snakefile, ``config``, ``stan`` and ``workflow``.
ROOT = _INSTALLED if _INSTALLED.is_dir() else PACKAGE.parents[1]
STAN = ROOT / "stan"
CONFIG = ROOT / "config"
