"""One file of settings for each method. A method's code is the folder of its name in `methods`."""

from jtite_jax.study.methods import blrm, boin, boin12, ewoc, pocrm, surface
from jtite_jax.study.methods.base import MethodSettings

METHODS: dict[str, type[MethodSettings]] = {
    "pocrm": pocrm.Pocrm,
    "blrm": blrm.Blrm,
    "boin12": boin12.Boin12,
    "surface": surface.Surface,
    "ewoc": ewoc.Ewoc,
    "boin": boin.Boin,
}
