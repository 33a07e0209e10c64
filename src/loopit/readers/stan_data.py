"""Data for a Stan program, from CmdStan's JSON format or a mapping."""

import json
import math
import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

from loopit.base.errors import InputError
from loopit.base.text import read_text
from loopit.readers.table import is_frame


def read_data(source: str | os.PathLike[str] | Mapping[str, Any]) -> dict[str, Any]:
    """Variables as numbers and nested lists. Whole numbers are integers, which suit any type."""
    data = source if isinstance(source, Mapping) else _parse(read_text(source), str(source))
    return {name: plain(value) for name, value in data.items()}


def as_variables(data: Any) -> Mapping[str, Any]:
    """Whatever a user gave as the data: nothing, a JSON file, a mapping or a data frame."""
    if data is None:
        return {}
    if isinstance(data, str | os.PathLike):
        return read_data(data)
    if not (isinstance(data, Mapping) or is_frame(data)):
        raise InputError(
            "data must be a JSON file, a mapping of names to values or a data frame, not of type "
            f"{type(data).__name__}; for the observations alone, write data={{'y': y}}"
        )
    for name, count in Counter(list(data)).items():
        if not isinstance(name, str):
            raise InputError(f"the data must be named by text, not by {name!r}")
        if count > 1:
            raise InputError(f"the data define {name!r} {count} times")
    return {name: data[name] for name in data}


def plain(value: Any) -> Any:
    """A value as Stan's JSON reader wants it."""
    if hasattr(value, "__array__"):
        value = (value if hasattr(value, "tolist") else value.__array__()).tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return {math.inf: "Inf", -math.inf: "-Inf"}.get(value, "NaN")
    if isinstance(value, int | float) and abs(value) < 2**53:
        return int(value) if value == int(value) and abs(value) < 2**31 else float(value)
    return value


def _parse(text: str, source: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for name, count in Counter(name for name, _ in pairs).items():
            if count > 1:
                raise InputError(f"{source} defines {name!r} {count} times")
        return dict(pairs)

    if not text.strip():
        raise InputError(f"{source} is empty")
    try:
        data = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        hint = "; for R's dump format, use cmdstanr::write_stan_json" if "<-" in text else ""
        raise InputError(
            f"{source} is not valid JSON at line {error.lineno}, column {error.colno}: "
            f"{error.msg}{hint}"
        ) from error
    if not isinstance(data, dict):
        raise InputError(f'{source} must be a JSON object, such as {{"N": 2, "y": [0.4, 1.3]}}')
    return data
