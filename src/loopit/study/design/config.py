"""The config's keys and allowed values. ``config/schema.json`` is generated from these classes."""

import difflib
import json
import re
import reprlib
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
from loopit.study.design.strict_yaml import read_config_file

#: The keys that change none of a run's own summaries.
INERT_KEYS = {"chunk_size", "nabiximols_csv", "sensitivity"}
_SENSITIVITY = CONFIG / "sensitivity.yaml"
_MOST_PROBLEMS = 10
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


def _dotted(values: Any) -> Any:
    """``sampler: {draws: 500}`` is another spelling of ``sampler.draws: 500``."""
    if not (isinstance(values, Mapping) and isinstance(values.get("sampler"), Mapping)):
        return values
    settings = {f"sampler.{name}": value for name, value in values["sampler"].items()}
    return {name: value for name, value in values.items() if name != "sampler"} | settings


Dotted = BeforeValidator(_dotted)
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


class Keys(BaseModel):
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


class Nuts(Keys):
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


class Experiment(Keys):
    """The cells of one DGP and its models."""

    dgp: str
    """A built-in DGP, or file.py:function."""
    model: str | Annotated[list[str], Field(min_length=1)]
    """Built in, file.stan or file.py:Class, or a list of those; none for independent PITs."""
    same_data: bool = False
    """Whether cells that differ only in how they are fitted share datasets, as a list's do."""
    grid: Annotated[dict[str, Values], Dotted] = {}
    """Parameters of the DGP or the model, or sampler.<setting>. Every combination is a cell."""
    cells: list[Annotated[dict[str, Value], Dotted]] = []
    """Chosen combinations, each crossed with the grid."""
    null_at: dict[str, Value] | None = None
    """The parameter values at which the model is true; {} if it always is."""
    replicates: Positive | None = None
    """Overrides the run's replicates."""
    x: str | None = None
    """The parameter along the figure's axis; by default the first that varies."""
    title: str | None = None

    @property
    def models(self) -> list[str]:
        return [self.model] if isinstance(self.model, str) else list(dict.fromkeys(self.model))


class Addition(Keys):
    """Methods beyond the paper, on some cells of an experiment."""

    experiment: str
    where: Annotated[dict[str, Values], Dotted] = {}
    """Keeps the cells with these parameter values."""
    methods: Annotated[
        list[Literal["calibrated", "one_fit", "integrated"]], BeforeValidator(_as_list)
    ]
    """calibrated, by refits, brings one_fit with it."""
    replicates: Positive | None = None
    """Overrides the experiment's replicates."""


class Extension(Keys):
    by_default: bool = False
    """Whether the default target includes the extension."""
    experiments: dict[Name, Addition | None] = {}


class Sensitivity(Keys):
    """The target that runs config/sensitivity.yaml with this seed, alpha, sampler and tests."""

    replicates: Positive | None = None
    """By default, the smaller of that file's and the run's."""
    only: Annotated[list[str], BeforeValidator(_as_list)] = []
    """Those of its experiments to run; all of them if empty."""


class Config(Keys):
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
    sensitivity: Sensitivity = Sensitivity()
    nabiximols_csv: str | None = None
    """The trial's data, which only the calibrate target reads."""


def unknown(kind: str, name: Any, allowed: typing.Collection[str]) -> str:
    close = difflib.get_close_matches(str(name)[:80], list(allowed), n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {kind} {str(name)[:80]!r}{hint}; allowed: {', '.join(allowed) or 'none'}"


def describe(error: ValidationError, *where: str) -> str:
    """One line per problem, with the key's full path."""
    lines = []
    for problem in error.errors()[:_MOST_PROBLEMS]:
        key = ".".join(map(str, (*where, *problem["loc"]))) or "config"
        message = problem["msg"].removeprefix("Value error, ")
        given = problem["input"]
        shown = "" if isinstance(given, Mapping) else f" (got {reprlib.repr(given)[:80]})"
        lines.append(f"{key[:200]}: {message}{shown}")
    if error.error_count() > _MOST_PROBLEMS:
        lines.append(f"and {error.error_count() - _MOST_PROBLEMS:,} more")
    return "\n".join(lines)


def validate(values: Mapping[str, Any]) -> Config:
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        raise InputError(describe(error)) from None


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


def inherited(values: Mapping[str, Any]) -> dict[str, Any]:
    """What a sensitivity study takes from the config of its run, less other models' settings."""
    used = {e["model"] for e in read_config_file(_SENSITIVITY)["experiments"].values()}
    models = {name: own for name, own in values["sampler"]["models"].items() if name in used}
    shared = {key: values[key] for key in ("seed", "alpha", "tests")}
    return shared | {"sampler": values["sampler"] | {"models": models}}


def sensitivity_config(config: Config) -> Config:
    study, asked = read_config_file(_SENSITIVITY), config.sensitivity
    own = {
        "run": f"{config.run[:68]}-sensitivity",
        "replicates": asked.replicates or min(config.replicates, study["replicates"]),
        "only": asked.only or study["only"],
        "chunk_size": config.chunk_size,
    }
    return validate(inherited(config.model_dump()) | study | own)


def to_yaml(config: Config) -> str:
    """Every key, so that the text reproduces the run when laid over the paper's config."""
    return yaml.safe_dump(config.model_dump(), sort_keys=False, allow_unicode=True)


if __name__ == "__main__":
    print(json.dumps(Config.model_json_schema(), indent=1))
