"""What NumPy, R and Parquet files hold: an array, a data frame, or arrays by name."""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.readers.table import is_frame

_R_STARTS = (b"X\n\x00\x00", b"RDX2\n", b"RDX3\n")
_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SUFFIXES = {".npy": "NumPy", ".npz": "NumPy", ".parquet": "Parquet"}
_SUFFIXES |= dict.fromkeys((".rds", ".rdata", ".rda"), "R")
_R_FITS = ("brmsfit", "stanreg", "stanfit", "CmdStanFit", "draws_list", "draws_rvars", "rvar")


def binary_format(path: Path) -> str | None:
    """Which of the three a file is, by its first bytes or else by its extension."""
    if not path.is_file():  # a pipe can be read only once
        return None
    start = _start(path)
    marks = {b"\x93NUMPY": "NumPy", b"PAR1": "Parquet"} | dict.fromkeys(_R_STARTS, "R")
    found = (kind for mark, kind in marks.items() if start.startswith(mark))
    return next(found, _SUFFIXES.get(path.suffix.lower()))


def read_binary(path: Path) -> Any:
    """The content of a file that has a :func:`binary_format`. No code in it is run."""
    kind = str(binary_format(path))
    try:
        return {"NumPy": _numpy, "Parquet": _parquet, "R": _r}[kind](path)
    except ImportError as error:
        library = "rdata" if kind == "R" else "pyarrow"
        raise InputError(
            f"{path}: reading {kind} files needs an extra library: pip install {library}"
        ) from error
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise InputError(
            f"{path} is damaged, or is not a file of arrays or a table in {kind}'s format ({cause})"
        ) from error


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        start = stream.read(8)
    for mark, unpack in _PACKED.items():
        if start.startswith(mark):
            try:
                with unpack(path) as stream:
                    return bytes(stream.read(8))
            except Exception:  # whichever reader comes next names the damage
                break
    return start


def _numpy(path: Path) -> Any:
    if not _start(path).startswith((b"\x93NUMPY", b"PK")):
        raise ValueError("it does not begin as one")
    content = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(content, np.ndarray):
        return content
    with content:
        return dict(content)


def _parquet(path: Path) -> Any:
    from pyarrow import parquet

    with path.open("rb") as stream:  # given a name, pyarrow may take it for an address
        return parquet.read_table(stream).to_pandas()


def _r(path: Path) -> Any:
    import rdata

    def refuse(_: Any, attributes: Mapping[str, Any]) -> None:
        raise InputError(
            f"{path} holds an R object of class {attributes['class'][0]}. Save its draws with "
            "posterior::as_draws_df, or a list of the matrices log_lik and y_rep, and y"
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each class that is read as its plain value
        parsed = rdata.parser.parse_data(path.read_bytes())
        attributes = parsed.object.attributes
        while attributes is not None and attributes.tag is not None:
            if rdata.conversion.convert(attributes.tag) == "class":
                classes = rdata.conversion.convert(attributes.value[0])
                if set(classes).intersection(_R_FITS):
                    refuse(None, {"class": classes})
            attributes = attributes.value[1]
        constructors: dict[Any, Any] = dict.fromkeys(_R_FITS, refuse)
        constructors |= rdata.conversion.DEFAULT_CLASS_MAP
        content = rdata.conversion.convert(parsed, constructors)
    if not isinstance(content, Mapping):
        return _from_r(content)
    content = {str(name): _from_r(value) for name, value in content.items()}
    (only, *others) = content.values()
    whole = (
        not others and _start(path).startswith(b"RDX") and (is_frame(only) or type(only) is dict)
    )
    return only if whole else content


def _from_r(value: Any) -> Any:
    """posterior's arrays and matrices, whose columns are variables, become data frames."""
    import pandas as pd

    if isinstance(value, Mapping):
        return {str(name): _from_r(item) for name, item in value.items()}
    if not hasattr(value, "dims"):
        return value
    names = value.coords.get(value.dims[-1])
    headings = [] if names is None else [str(name) for name in names.values]
    if value.ndim not in (2, 3) or not any(name.endswith(("]", "__")) for name in headings):
        return value.values
    if value.ndim == 2:
        return pd.DataFrame(value.values, columns=headings)
    iterations, chains, _ = value.shape
    rows = value.values.swapaxes(0, 1).reshape(chains * iterations, -1)
    chain = np.repeat(np.arange(chains), iterations)
    return pd.DataFrame(np.column_stack([rows, chain]), columns=[*headings, ".chain"])
