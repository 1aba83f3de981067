"""`register`: a method of one's own."""

from collections.abc import Iterator, Mapping
from inspect import Parameter, signature

from pydantic import TypeAdapter, ValidationError

from jtite_jax.errors import InputError, refuse
from jtite_jax.fields import Name, Normal, plain
from jtite_jax.study.messages import explain
from jtite_jax.study.methods import METHODS, REGISTERED
from jtite_jax.study.methods.own import COUNTS, Function, OwnModel, Registration, numbers

MAX_PARAMETERS = 20


def register(
    name: str,
    *,
    model: Function | None = None,
    prior: Mapping[str, Mapping[str, float]] | None = None,
    rule: Function | None = None,
    select: Function | None = None,
) -> None:
    """Add a method that a study can name: a model with its prior, or a rule.

    Each function is pure JAX, and returns a number for each dose, shaped as the study's grids are.
    It is given its arguments by name. Any may take `dose1`, `dose2`, `level1`, `level2`,
    `toxicity_limit`, `activity_limit` and `target_interval`. An argument of another name than those
    here becomes a key of the design. The function's docstring goes into the protocol.

    Args:
        name: What a study writes as `method`. Registering it again replaces it.
        model: From its parameters to each dose's probability.
        prior: The normal prior of each parameter, as `{"beta": {"mean": 0, "sd": 1}}`.
        rule: From `patients`, `dlts`, `responses`, `pending`, `backfilled` and `current` to each
            dose's score. The next cohort has the allowed dose of highest score, and never one with
            `-inf`. If there is none, enrolment ends.
        select: Likewise for a rule's final selection; by default it is BOIN's.
    """
    try:
        name = TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise InputError("register: name must be a line of text, of 1 to 100 characters") from None
    source, function = f"register('{name}')", model or rule
    if name in METHODS:
        raise InputError(f"{source}: that is a built-in method; choose another name")
    is_model, is_rule = model and prior and not (rule or select), rule and not (model or prior)
    if function is None or not (is_model or is_rule):
        raise InputError(f"{source}: give either model and prior, or rule and perhaps select")
    if not all(map(callable, filter(None, (function, select)))):
        raise InputError(f"{source}: model, rule and select must be functions")
    try:
        normals = TypeAdapter(dict[str, Normal] | None).validate_python(plain(prior))
    except ValidationError as error:
        raise refuse(source, explain(error, Normal, "prior")) from None
    registration = Registration(function, normals, select)
    if problems := list(_problems(registration)):
        raise refuse(source, problems)
    REGISTERED[name] = registration


def _problems(registration: Registration) -> Iterator[str]:
    prior, arguments = registration.prior or {}, registration.arguments
    if len(prior) > MAX_PARAMETERS:
        yield f"prior: has {len(prior)} parameters; the limit is {MAX_PARAMETERS}"
    for name in prior:
        if name not in arguments:
            yield f"prior.{name}: the model has no argument of that name"
        elif name in registration.facts:
            yield f"prior.{name}: that name is for a fact of the study; rename the parameter"
    for argument in arguments.values():
        if argument.kind not in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
            yield f"{argument}: arguments are given by name, so name each one"
    for function in filter(None, (registration.function, registration.select)):
        for name, own in signature(function).parameters.items():
            if own.default is not Parameter.empty and name in (*registration.facts, *prior):
                yield f"{name}: its value is always given, so take out its default"
            elif repr(own.default) != repr(arguments[name].default):
                yield f"{name}: is one key for rule and select, so give it the same default in both"
    for name, default in registration.keys.items():
        if name in COUNTS:
            yield f"{name}: only a rule is given the counts; a model gives probabilities"
        elif name in OwnModel.model_fields:
            yield f"{name}: designs have a key of that name already; rename the argument"
        elif default is not None:
            try:
                numbers(default)
            except ValueError as error:
                yield f"{name}: becomes a key of the study, so its default {error}"
