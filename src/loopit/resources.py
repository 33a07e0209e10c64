"""Where the pipeline's own files are, in a checkout or in an installed package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_INSTALLED = _PACKAGE / "_pipeline"

#: The folder that holds the Snakefile, ``config``, ``stan`` and ``workflow``.
ROOT = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parents[1]
STAN = ROOT / "stan"
CONFIG = ROOT / "config"
