"""The shape of a job, and messages for whatever does not fit it."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from sweep._errors import InputError, unknown
from sweep._spec.spelling import respelt

MAX_STARTS = 10_000
MAX_LISTED_POINTS = 10**7
_SWITCHES = ("discrete", "refine", "ensemble")
_WORDS = ("scale", "sample")
_EQUATION = re.compile(r"(?:\w['\u2019\u2032]|/ ?dt|\+ ?1[)\]}]) *=|(?:^|[;\n]) ?d\w+(?:\(t\))? *=")
Table = TypeVar("Table", bound=BaseModel)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _tidied(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = respelt(data, cls.model_fields)
        for key, value in data.items():
            if isinstance(value, bool) and key in cls.model_fields and key not in _SWITCHES:
                raise ValueError(f"{key} cannot be true or false")
            if isinstance(value, str) and key in _WORDS:
                data[key] = value.strip().lower()
            elif isinstance(value, str) and key != "ode":
                data[key] = value.strip()
        return data


class Solver(Strict):
    """The `[solver]` table."""

    rtol: Annotated[float, Field(ge=1e-12, le=1e-3)] = 1e-6
    max_steps: Annotated[int, Field(ge=1, le=10**12)] = 1_000_000
    method: str = "auto"
    chaos_efolds: Annotated[float, Field(ge=10)] = 100.0
    max_step: Annotated[float, Field(gt=0)] | None = None


class Range(Strict):
    """Evenly spaced values, ends included."""

    start: float
    stop: float
    num: int
    scale: Literal["linear", "log"] = "linear"


class Equations(Strict):
    """The `[model]` table."""

    equations: dict[str, str | float] | str | list[str]
    definitions: dict[str, str | float] = {}
    populations: list[str] | None = None
    forcing_period: float | str | None = None
    params: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    name: str = "equations"
    outputs: dict[str, str | float] = {}
    impulses: list[dict[str, Any]] = []
    discrete: bool = False
    noise: dict[str, str | float | dict[str, str | float]] = {}
    calculus: str = "ito"
    history: dict[str, str | float] = {}
    infected: list[str] | str = []
    new_infections: dict[str, str | float] = {}
    diffusion: dict[str, str | float | dict[str, str | float]] = {}
    descriptions: dict[str, str] = {}


class OdeText(Strict):
    """A model that is the text of an .ode file."""

    ode: str
    name: str = "ode"


class Span(Strict):
    """The range of a sampled parameter."""

    start: float
    stop: float
    scale: Literal["linear", "log"] = "linear"


class Sample(Strict):
    """The `[points]` table of a sample."""

    sample: Literal["sobol", "latin_hypercube"]
    num: Annotated[int, Field(ge=1, le=MAX_LISTED_POINTS)]
    ranges: dict[str, Any]
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class Columns(Strict):
    """The `[points]` table that lists its points."""

    columns: dict[str, Any]


class Job(Strict):
    """A job file. Names and values are checked against the model later."""

    model: Any
    preset: str | None = None
    params: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    axes: dict[str, Any] = {}
    points: Any = None
    solver: dict[str, Any] = {}
    starts: Annotated[int, Field(ge=1, le=MAX_STARTS)] | None = None
    measure: Any = ()
    refine: bool = False
    ensemble: Any = None

    @field_validator("model")
    @classmethod
    def _block_as_table(cls, model: Any) -> Any:
        is_block = isinstance(model, str) and _EQUATION.search(model)
        return {"equations": model} if is_block else model


def validate(table: type[Table], data: Any, where: str) -> Table:
    """`data` as a `table`. `where` names it in messages."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    # Of a value with several allowed types, pydantic names the one that it tried.
    key = ".".join([str(part) for part in problem["loc"] if "[" not in str(part)][:2])
    if problem["type"] == "extra_forbidden":
        raise unknown("key", key, table.model_fields, f"in {where}")
    if problem["type"] == "missing":
        raise InputError(f"The key {key!r} is missing from {where}. Add it.")
    if problem["type"] == "model_type":
        raise InputError(
            f"Write {where} as a table with keys from: {', '.join(table.model_fields)}."
        )
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    subject = f"{key} = {str(problem['input'])[:60]} in {where}" if key else where
    raise InputError(f"Cannot use {subject}: {message}.")
