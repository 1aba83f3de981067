"""The headers that name each field without being told."""

import re
from functools import lru_cache

from jtite_jax.listing.values.numbers import looks_like_unit, plain_unit
from jtite_jax.listing.values.words import key, spaced
from jtite_jax.study.grid import Grid

BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
TIMES = ("start", "dlt", "activity", "left", "last_contact")
# What may stand in brackets and leave the meaning as it is, besides a dose's unit.
FORMATS = (
    r"(in |study |trial )?days?|dates?|text|ids?|units?|numbers?|no|n|labels?|codes?|category|if any|"
    r"(y n|yes (or )?no)( na| n a)?|n y|no yes|0 1|1 0|iso( 8601)?|"
    r"(dd?|mm+|mon|yy+|tt|jj+)( ?(dd?|mm*|mon|yy+|jj+))+"
)
NEGATION = r"\b(no|not|non|without|free)\b|\b(in|un|non)eval"
_FIRST_DOSE = (
    r"(first|1st) (dos|inf|inj|treat|admin|tab|cap|intake)|c1 ?d1|cycle 1 day 1|day 1 dos|"
    r"(treatment|dosing) (start|from)|start of tr"
)
_LONG_UNITS = r"(in )?(hour|week|month|cycle)s?"
Spellings = dict[str, list[set[str]]]  # for each field, from the surest to the least sure


def header_keys(header: str) -> set[str]:
    return {key(header), key(BRACKETS.sub("", header))}


def _remarks(header: str) -> list[str]:
    return [part.strip() for inside in BRACKETS.findall(header) for part in inside.split(",")]


def is_certain(header: str, field: str, grid: Grid) -> bool:
    """All of it is a known name, with at most a unit, a format or Y/N in brackets."""
    drugs = [key(agent.name) for agent in grid.agents]
    return any(key(header) in tier for tier in spellings(grid)[field]) or all(
        looks_like_unit(remark)
        or re.fullmatch(rf"{FORMATS}|{_LONG_UNITS}|(dose )?level|", spaced(remark))
        or re.match(r"(?i)[01yn]\s*[=:]", remark)
        or key(remark) in drugs
        for remark in _remarks(header)
    )


def may_hold(header: str, field: str, grid: Grid) -> bool:
    """Of a second column, whose header is no known name."""
    if field == "start":
        return re.search(_FIRST_DOSE, spaced(header)) is not None
    if field not in ("dose1", "dose2"):
        return False
    name = key(grid.pair[int(field[-1]) - 1].name)
    signs = [field, *([name] if len(name) > 1 else []), *([] if grid.agent2 else ["dose"])]
    return any(sign in key(header) for sign in signs)


def names_a_start(header: str, grid: Grid) -> bool:
    is_known = any(header_keys(header) & tier for tier in spellings(grid)["start"])
    return is_known or may_hold(header, "start", grid)


def date_order_in(headers: list[str]) -> str | None:
    shown = re.search(r"(?i)(?:(dd?\W?mm)|mm\W?dd)\W?yy", " ".join(headers))
    return shown and ("dmy" if shown[1] else "mdy")


def names_levels(header: str, grid: Grid) -> bool:
    rest = key(header)
    for agent in grid.pair:
        rest = rest.replace(key(agent.name) or " ", "")
    return not any(map(looks_like_unit, _remarks(header))) and bool(re.search("level|lvl", rest))


def unit_fault(field: str, header: str, grid: Grid) -> str | None:
    agents = {"dose1": grid.pair, "dose2": grid.pair[::-1]}
    for remark in _remarks(header):
        if field in TIMES and re.fullmatch(_LONG_UNITS, remark.casefold()):
            return f"is in {remark}, but times must be dates or days"
        if field in agents:
            agent, other = agents[field]
            if key(remark) == key(other.name) != key(agent.name):
                return f"names {other.name}, but the study's {field} is {agent.name}"
            if (
                agent.unit
                and looks_like_unit(remark)
                and plain_unit(remark) != plain_unit(agent.unit)
            ):
                return f"is in {remark}, but the study has {agent.name} in {agent.unit}"
    return None


def _forms(words: str, *patterns: str) -> set[str]:
    return {pattern.format(word) for word in words.split() for pattern in patterns or ("{}",)}


def dated(words: str) -> set[str]:
    return _forms(words, "{}date", "dateof{}", "{}day", "{}time", "{}dt", "{}dtc", "{}dtm", "{}dat")


def _numbered(words: str) -> set[str]:
    return _forms(words, "{}", "{}id", "{}no", "{}nr", "{}number")


def _flagged(words: str) -> set[str]:
    return _forms(
        words, "{}fl", "{}flag", "{}yn", "{}yesno", "{}occurred", "{}01", "{}10", "any{}", "had{}"
    )


def _censored(words: str) -> set[str]:
    return _forms(words, "{}cnsr", "cnsr{}", "{}censored", "{}censor", "{}censoring")


@lru_cache(8)
def spellings(grid: Grid) -> Spellings:
    """Ours first; then CDISC ADaM's and REDCap's, where they have one meaning."""
    known = {
        "patient": [
            {"patient"},
            _numbered("patient"),
            _numbered("usubj"),
            _numbered("subject participant subj"),
            {"id"},
            {"recordid"},
        ],
        "start": [
            {"start"},
            dated("start"),
            _forms("firstdose treatmentstart") | dated("firstdose") | {"firstdosedatec1d1"},
            {"trtsdt"} | dated("treatmentstart trtstart"),
            {"trtsdtm"},
            {"rfxstdtc"},
        ],
        "dlt": [dated("dlt"), {"dlt"}, dated("dltonset firstdlt")],
        "dlt_flag": [_flagged("dlt")],
        "dlt_censored": [_censored("dlt")],
        "activity": [
            dated("activity"),
            {"activity"},
            dated("response"),
            {"response"},
            dated("firstresponse resp rsp"),
            dated("bor bestresponse"),
        ],
        "activity_flag": [_flagged("activity"), _flagged("response resp rsp") | {"responder"}],
        "activity_censored": [_censored("activity response resp rsp")],
        "response": [
            _forms("bor bestresponse bestoverallresponse bestresp responsecategory"),
            _forms("overallresponse ovrlresp"),
        ],
        "left": [
            {"left"} | dated("left"),
            {"lastseen"},
            dated("lastseen"),
            dated("withdrawal offstudy endofstudy eos"),
        ],
        "last_contact": [{"lastcontact"}, dated("lastcontact lstcnt lstcon")],
        "evaluable": [
            _forms("evaluable dltevaluable evaluabledlt evaluablefordlt")
            | _flagged("evaluable dltevaluable dlteval dltev")
        ],
        "cohort": [{"cohort"}, _numbered("cohort"), {"cohortn"}],
        "stage": [{"stage"}, _forms("trialstage studystage"), _forms("part studypart phase")],
        "arm": [
            {"trt01a"},
            _forms("actarm actualarm actualtreatment"),
            _forms("arm treatmentarm studyarm treatment treatmentgroup dosegroup"),
            _forms("dose doses doselevel regimen"),
            {"trt01p"},
        ],
    }
    for n, agent in enumerate(grid.pair, 1):
        name, unit = key(agent.name), key(agent.unit)
        tiers = [
            {f"dose{n}", f"dose{n}{name}", f"{name}dose{n}"},
            {f"{name}dose", f"dose{name}", f"doseof{name}"},
            {name, key(BRACKETS.sub("", agent.name))},
            {f"agent{n}", f"drug{n}", f"agent{n}dose", f"doseagent{n}"},
        ]
        levels = {f"{w}{level}" for tier in tiers for w in tier if w for level in ("level", "lvl")}
        levels |= {f"level{n}", f"doselevel{n}", f"doselvl{n}", f"level{name}", f"doselevel{name}"}
        known[f"dose{n}"] = [
            *({w + u for w in tier for u in ("", unit) if w} for tier in tiers),
            levels,
        ]
    if not grid.agent2:
        known["dose1"].append({"dose", f"dose{key(grid.agent1.unit)}", "doselevel", "level"})
    return known


def _coded(header: str, digit: str) -> str:
    """What a header such as "DLT (1 = yes)" says that the digit stands for."""
    coding = re.search(rf"\b{digit}\s*[=:]\s*([^\W\d]+)", header.casefold())
    return coding[1] if coding else ""


def _says_censoring(header: str) -> bool:
    return re.search(r"cnsr|censor|\bcens", spaced(header)) is not None


def inverts(field: str, header: str) -> str | None:
    """Why this column, read as this field, would turn every outcome into its opposite."""
    event, _, role = field.partition("_")
    one, zero = _coded(header, "1"), _coded(header, "0")
    happened, did_not = r"yes|event|dlt|tox|respon", r"no|cens"
    if one or zero:
        is_flag = bool(re.match(happened, one) or re.match(did_not, zero))
        is_censoring = bool(re.match(did_not, one) or re.match(happened, zero))
        if _says_censoring(BRACKETS.sub("", header)) and {one, zero} <= {"", "yes", "no"}:
            is_flag, is_censoring = is_censoring, is_flag  # "Censored (1 = yes)"
    else:
        events, keys = "dlt toxicity activity response resp rsp event", header_keys(header)
        is_flag = bool(keys & (_forms(events) | _flagged(events) | {"responder"}))
        is_censoring = bool(keys & (_censored(events) | {"cnsr", "censor", "censored"}))
    if field == "evaluable" and (one.startswith("no") or zero == "yes"):
        return "has 1 for no, where 1 is read as yes; give its values as Y and N"
    if not {"censored": is_flag, "flag": is_censoring}.get(role):
        return None
    digit, right = (1, "flag") if role == "censored" else (0, "censored")
    return (
        f"marks an event with {digit}, but as {field} a {digit} would mean no event; name it as "
        f"listing.columns.{event}_{right}"
    )


def contradicts(field: str, header: str, grid: Grid) -> bool:
    """Whether a header that the study names seems to mean the opposite, or the other event or drug."""
    event, _, role = field.partition("_")
    plain = re.sub(r"yes (or )?no|no (or )?yes", "", spaced(BRACKETS.sub("", header)))
    if role == "censored" and not (_says_censoring(header) or _coded(header, "[01]")):
        return re.search(r"dlt|tox|resp|event|status|flag|fl\b|yn\b", plain) is not None
    if role == "flag" and _says_censoring(header):
        return not _coded(header, "[01]")
    if (role == "flag" or field == "evaluable") and re.search(NEGATION, plain):
        return True
    named = {
        name.partition("_")[0]
        for name, tiers in spellings(grid).items()
        if any(header_keys(header) & tier for tier in tiers)
    }
    other = {"dlt": "activity", "activity": "dlt", "dose1": "dose2", "dose2": "dose1"}.get(event)
    return other in named and event not in named
