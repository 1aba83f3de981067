"""The kinds of value that a study holds."""

import unicodedata
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from jtite_jax.errors import printable


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def _probability(value: float) -> float:
    if 1 < value <= 100:
        raise ValueError(
            f"{value:g} looks like a percentage; write the probability {value / 100:g}"
        )
    if not 0 <= value <= 1:
        raise ValueError(f"{value:g} is not a probability between 0 and 1")
    return value


def _inside(value: float) -> float:
    if value in (0, 1):
        raise ValueError(f"must lie strictly between 0 and 1, not at {value:g}")
    return value


def _label(text: str) -> str:
    if printable(text) != text:
        raise ValueError("a name cannot hold control characters or line breaks")
    return unicodedata.normalize("NFC", text)


def _dose(value: Any) -> Any:
    """Also take the paper's spelling: "23" or "d23", and "d2,10" where a level has two digits."""
    if isinstance(value, str):
        digits = value.removeprefix("d")
        levels = digits.split(",") if "," in digits else list(digits)
        value = [int(level) if level.isdecimal() else level for level in levels]
    if not isinstance(value, list | tuple) or [type(level) for level in value] != [int, int]:
        raise ValueError('a dose is a pair of levels, such as [2, 3] or "d23"')
    return value


def _split(value: Any) -> Any:
    return value.split() if isinstance(value, str) else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Probability = Annotated[Number, AfterValidator(_probability)]
Rate = Annotated[Probability, AfterValidator(_inside)]
Count = Annotated[int, Field(strict=True, ge=1, le=10**6)]
CountFromZero = Annotated[int, Field(strict=True, ge=0, le=10**6)]
Switch = Annotated[bool, Field(strict=True)]
Label = Annotated[str, Field(max_length=100), AfterValidator(_label)]
Name = Annotated[Label, Field(min_length=1)]
Dose = Annotated[tuple[int, int], BeforeValidator(_dose)]  # levels of the two agents, from 1
Doses = Annotated[tuple[Dose, ...], BeforeValidator(_split)]
ProbabilityGrid = tuple[tuple[Probability, ...], ...]


class Normal(Table):
    """A normal prior, its spread given as either `sd` or `variance`."""

    mean: Annotated[Number, Field(ge=-1000, le=1000)]
    sd: Annotated[Positive, Field(le=100)] | None = None
    variance: Annotated[Positive, Field(le=10_000)] | None = None

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.sd is None) == (self.variance is None):
            raise ValueError("give exactly one of sd and variance")
        return self

    @property
    def scale(self) -> float:
        return self.sd or float((self.variance or 0) ** 0.5)


def dose_name(dose: tuple[int, int]) -> str:
    return f"d{dose[0]}{dose[1]}" if max(dose) < 10 else f"d{dose[0]},{dose[1]}"


def plain(value: Any) -> Any:
    """Python's and NumPy's containers as the tables and lists of TOML."""
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(inner) for key, inner in value.items()}
    return [plain(inner) for inner in value] if isinstance(value, list | tuple) else value
