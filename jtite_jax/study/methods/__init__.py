"""One file of settings for each method. A method's code is a folder in `methods`."""

from jtite_jax.study.methods import blrm, boin, boin12, ewoc, pocrm, surface, three_plus_three
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.methods.own import REGISTERED as REGISTERED
from jtite_jax.study.methods.own import OwnModel, OwnRule, registration_of

METHODS: dict[str, type[MethodSettings]] = {
    "pocrm": pocrm.Pocrm,
    "blrm": blrm.Blrm,
    "boin12": boin12.Boin12,
    "surface": surface.Surface,
    "ewoc": ewoc.Ewoc,
    "boin": boin.Boin,
    "3+3": three_plus_three.ThreePlusThree,
}
# Pydantic puts a union's tag in an error's path; the brackets mark it for removal from messages.
_TABLES: list[type[MethodSettings]] = [*METHODS.values(), OwnModel, OwnRule]
TAGGED = {f"<{table.__name__}>": table for table in _TABLES}


def table_of(method: str) -> type[MethodSettings]:
    if method in METHODS:
        return METHODS[method]
    return OwnRule if registration_of(method).prior is None else OwnModel


def tag_of(design: MethodSettings | dict[str, str]) -> str:
    return (
        f"<{(table_of(design['method']) if isinstance(design, dict) else type(design)).__name__}>"
    )
