"""Pydantic's errors as messages that name the key and the cause."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from jtite_jax.errors import suggestion
from jtite_jax.fields import Normal
from jtite_jax.study.methods import TAGGED

_TAGS = ("<rule>", "<list>", "<name>", "<prior>", *TAGGED)
_CAUSES = {
    "missing": "is missing",
    "tuple_type": "must be a list",
    "dict_type": "must be a table",
    "model_type": "must be a table",
}


def explain(error: ValidationError, root: type[BaseModel], prefix: str = "") -> list[str]:
    details = error.errors()
    paths = [detail["loc"] for detail in details]
    problems = []
    for detail in details:
        path, kind = detail["loc"], detail["type"]
        if kind == "too_short" and any(other[:-1] == path for other in paths):
            continue  # only short because of the faulty entries, which are reported
        if kind == "extra_forbidden":
            cause = "unknown key; " + suggestion(str(path[-1]), _keys_at(root, path[:-1]))
        elif kind == "value_error":
            cause = str(detail["ctx"]["error"])
        elif kind in _CAUSES:
            cause = _CAUSES[kind]
        else:
            cause = detail["msg"].replace("Input should", "must").replace("Tuple", "the list")
            cause = cause.replace(" after validation", "")
            if not isinstance(detail["input"], list | dict):
                cause += f", not {detail['input']!r:.60}"
        key = (prefix + "".join(map(_step, path))).lstrip(".")
        problems.append(f"{key}: {cause}" if key else cause)
    return problems


def _step(part: str | int) -> str:
    if isinstance(part, int):
        return f"[{part + 1}]"
    is_tag = part == "[key]" or part in _TAGS
    return "" if is_tag else f".{part}"


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)


def _keys_at(root: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    tables = [root]
    for part in map(str, path):
        known: dict[str, type[BaseModel]] = {"<prior>": Normal, **TAGGED}
        tagged = [known[part]] if part in known else []
        fields = [table.model_fields[part] for table in tables if part in table.model_fields]
        tables = tagged or [t for field in fields for t in _tables(field.annotation)] or tables
    return [key for table in tables for key in table.model_fields] + ([] if path else ["extends"])
