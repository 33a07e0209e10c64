"""The config's keys and allowed values. ``config/schema.json`` is generated from these classes."""

import difflib
import json
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from loopit.base.errors import InputError
from loopit.base.resources import CONFIG
from loopit.base.text import read_text

_NUMBER = re.compile(r"[+-]?(\.?inf(inity)?|∞|(\d+\.?\d*|\.\d+)e[+-]?\d+)", re.IGNORECASE)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _plain_value(value: Any) -> Any:
    """YAML 1.1 leaves ``inf`` and ``1e-3`` as text."""
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return float(value.lower().replace(".inf", "inf").replace("∞", "inf"))
    if not isinstance(value, int | float | str) or value != value:
        raise ValueError("must be a number, text, true or false")
    return value


def _not_reference(name: str) -> str:
    if name.casefold() == "reference":
        raise ValueError("results/reference is the published snapshot; choose another name")
    return name


Number = BeforeValidator(_not_boolean)
Positive = Annotated[int, Number, Field(ge=1, le=10**7)]
Probability = Annotated[float, Number, Field(gt=0, lt=1)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=80)]
Value = Annotated[Any, AfterValidator(_plain_value)]
Values = Annotated[list[Value], BeforeValidator(_as_list), Field(min_length=1)]
Pit = Literal[
    "loo_cdf",
    "loo_rank",
    "posterior_cdf",
    "posterior_rank",
    "spp",
    "upc",
    "independent",
    "loo_integrated",
]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return values


class Nuts(Section):
    """NUTS settings. One that is not set takes the model's own value, or else Stan's default."""

    chains: Positive | None = None
    warmup: Annotated[int, Number, Field(ge=20)] | None = None
    """Warm-up iterations per chain."""
    draws: Annotated[int, Number, Field(ge=25)] | None = None
    """Draws per chain. Rank PITs depend on the total."""
    adapt_delta: Probability | None = None
    max_treedepth: Annotated[int, Number, Field(ge=1, le=20)] | None = None


class Sampler(Nuts):
    backend: Literal["stanli", "cmdstan"] = "stanli"
    models: dict[str, Nuts] = {}
    """Settings for single models, by name; they override those above."""


class Experiment(Section):
    """The cells of one DGP and one model."""

    dgp: str
    """A built-in DGP, or file.py:function."""
    model: str
    """A built-in model, or file.py:Class; none for independent PITs."""
    grid: dict[str, Values] = {}
    """Parameters of the DGP or the model. Every combination is a cell."""
    cells: list[dict[str, Value]] = []
    """Chosen combinations, each crossed with the grid."""
    null_at: dict[str, Value] | None = None
    """The parameter values at which the model is true; {} if it always is."""
    replicates: Positive | None = None
    """Overrides the run's replicates."""
    x: str | None = None
    """The parameter along the figure's axis; by default the first that varies."""
    title: str | None = None


class Addition(Section):
    """Methods beyond the paper, on some cells of an experiment."""

    experiment: str
    where: dict[str, Values] = {}
    """Keeps the cells with these parameter values."""
    methods: Annotated[list[Literal["calibrated", "integrated"]], BeforeValidator(_as_list)]
    replicates: Positive | None = None
    """Overrides the experiment's replicates."""


class Extension(Section):
    by_default: bool = False
    """Whether the default target includes the extension."""
    experiments: dict[Name, Addition | None] = {}


class Config(Section):
    """A run of the study."""

    run: Annotated[Name, AfterValidator(_not_reference)]
    """Results go to results/<run>."""
    seed: Annotated[int, Number, Field(ge=0)]
    replicates: Positive
    """Datasets per cell."""
    alpha: Probability
    chunk_size: Positive | None = None
    """Replicates per job; by default, enough for 5 to 20 minutes. Results do not depend on it."""
    only: Annotated[list[str], BeforeValidator(_as_list)] = []
    """The experiments to run; all of them if empty."""
    sampler: Sampler = Sampler()
    tests: dict[str, Annotated[list[Pit], BeforeValidator(_as_list)]]
    """The kinds of PIT for each test, built in or file.py:function."""
    experiments: dict[Name, Experiment | None]
    """An experiment set to null is left out."""
    extension: Extension = Extension()
    nabiximols_csv: str | None = None
    """The trial's data, which only the calibrate target reads."""


def unknown(kind: str, name: Any, allowed: typing.Collection[str]) -> str:
    close = difflib.get_close_matches(str(name), list(allowed), n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {kind} {name!r}{hint}; allowed: {', '.join(allowed) or 'none'}"


def describe(error: ValidationError, *where: str) -> str:
    """One line per problem, with the key's full path."""
    lines = []
    for problem in error.errors():
        key = ".".join(map(str, (*where, *problem["loc"]))) or "config"
        message = problem["msg"].removeprefix("Value error, ")
        shown = "" if isinstance(problem["input"], Mapping) else f" (got {problem['input']!r})"
        lines.append(f"{key}: {message}{shown}")
    return "\n".join(lines)


def validate(values: Mapping[str, Any]) -> Config:
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        raise InputError(describe(error)) from None


class StrictLoader(yaml.SafeLoader):
    """Refuses what plain YAML would silently misread: repeated or empty keys, and 0100 as octal."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for position, (key, _) in enumerate(node.value):
            if key.value in keys[:position]:
                raise InputError(f"line {key.start_mark.line + 1}: key {key.value!r} is repeated")
        for key, value in node.value:
            if value.tag.endswith(":null") and not value.value:
                line = key.start_mark.line + 1
                raise InputError(f"line {line}: {key.value!r} has no value; write null to drop it")
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        if node.tag.endswith(":int") and re.fullmatch(r"[+-]?0\d+|.*:.*", node.value):
            line = node.start_mark.line + 1
            raise InputError(f"line {line}: YAML does not read {node.value} as a decimal number")
        return super().construct_scalar(node)


def read_config_file(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        values = yaml.load(text, StrictLoader)
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not a valid config: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold keys and values, such as `replicates: 100`")
    return values


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """As Snakemake does: mappings are merged, and anything else is replaced."""
    merged = dict(base)
    for key, value in override.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged


def load_config(*overrides: Path | Mapping[str, Any]) -> Config:
    """The paper's study with files or mappings laid over it, in order."""
    values = read_config_file(CONFIG / "paper.yaml")
    for override in overrides:
        values = merge(
            values, read_config_file(override) if isinstance(override, Path) else override
        )
    return validate(values)


def to_yaml(config: Config) -> str:
    """Every key, so that the text reproduces the run when laid over the paper's config."""
    return yaml.safe_dump(config.model_dump(), sort_keys=False, allow_unicode=True)


if __name__ == "__main__":
    print(json.dumps(Config.model_json_schema(), indent=1))
