"""The headers that name each field without being told, and those that should not go unused."""

import re
from functools import lru_cache

from jtite_jax.listing.words import key, spaced
from jtite_jax.study.grid import Grid

BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
Spellings = dict[str, list[set[str]]]  # for each field, from the surest to the least sure

_LOOKS = {
    "censoring": r"cnsr|censor|\bcens",
    "evaluability": r"evalua|eval\b|evl?fl|assessable",
    "a withdrawal or a last contact": (
        r"withdr|discon|drop ?out|\bdcs|\beo[st](dt|st|\b)|off ?(study|treat|trial|trt)|end ?of|"
        r"\b(study|treatment) ?end|trtedt|rf[px]?endt|\bleft\b|\blost|ltfu|death|\bdth|\bdied|"
        r"terminat|status|disposition|"
        r"\bl(a)?st ?(seen|cont|cnt|visit|alive|alv|follow|fu|known|assess)|follow ?up"
    ),
    "a mark of backfill": r"back ?fill",
    "a grade": r"grade|toxgr|ctcae|severity|aesev",
    "a flag": r"flag|fln?\b|\by ?n\b|yn\b|yes ?no",
    "an event": r"dlt|toxic|\btox|limiting|respon(se|der)|resp(dt|fl|\b)|\brsp|\bc?bor\b|activity|efficacy|"
    r"recist|\bevents?\b",
    "a count of patients": r"^(n|count|patients|treated|n ?(patients|pts|treated)|"
    r"(number|no) of (patients|subjects))$",
}
# REDCap's own columns, the one that we export, and free text.
_BOOKKEEPING = r"^redcap |\bcomplete$|^(decided|event name|remarks?|comments?|notes?)$"


def looks_like(header: str) -> str | None:
    """What an unused column with this header seems to hold, if that could change the data."""
    return next((what for what, signs in _LOOKS.items() if re.search(signs, spaced(header))), None)


def is_bookkeeping(header: str) -> bool:
    return re.search(_BOOKKEEPING, spaced(header)) is not None


def header_keys(header: str) -> set[str]:
    return {key(header), key(BRACKETS.sub("", header))}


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
    found = {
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
            _forms("firstdose treatmentstart") | dated("firstdose"),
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
        "last_seen": [{"lastseen"}, dated("lastseen"), dated("withdrawal offstudy endofstudy eos")],
        "last_contact": [{"lastcontact"}, dated("lastcontact lstcnt lstcon")],
        "evaluable": [
            _forms("evaluable dltevaluable") | _flagged("evaluable dltevaluable dlteval dltev")
        ],
        "cohort": [{"cohort"}, _numbered("cohort"), {"cohortn"}],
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
        found[f"dose{n}"] = [
            *({w + u for w in tier for u in ("", unit) if w} for tier in tiers),
            levels,
        ]
    if not grid.agent2:
        found["dose1"].append({"dose", f"dose{key(grid.agent1.unit)}", "doselevel", "level"})
    return found


def _coded(header: str, digit: str) -> str:
    """What a header such as "DLT (1 = yes)" says that the digit stands for."""
    found = re.search(rf"\b{digit}\s*[=:]\s*([^\W\d]+)", header.casefold())
    return found[1] if found else ""


def inverts(field: str, header: str) -> str | None:
    """Why this column, read as this field, would turn every outcome into its opposite."""
    event, _, role = field.partition("_")
    if role not in ("flag", "censored"):
        return None
    one, zero = _coded(header, "1"), _coded(header, "0")
    happened, did_not = r"yes|event|dlt|tox|respon", r"no|cens"
    if one or zero:
        is_flag = bool(re.match(happened, one) or re.match(did_not, zero))
        is_censoring = bool(re.match(did_not, one) or re.match(happened, zero))
        if looks_like(BRACKETS.sub("", header)) == "censoring" and {one, zero} <= {"", "yes", "no"}:
            is_flag, is_censoring = is_censoring, is_flag  # "Censored (1 = yes)"
    else:
        events = "dlt toxicity activity response resp rsp event"
        is_flag = bool(header_keys(header) & (_forms(events) | _flagged(events) | {"responder"}))
        is_censoring = bool(
            header_keys(header) & (_censored(events) | {"cnsr", "censor", "censored"})
        )
    if role == "censored" and is_flag:
        return (
            f"marks an event with 1, but as {field} a 1 would mean no event; name it as "
            f"listing.columns.{event}_flag"
        )
    if role == "flag" and is_censoring:
        return (
            f"marks an event with 0, but as {field} a 0 would mean no event; name it as "
            f"listing.columns.{event}_censored"
        )
    return None


def suggests_otherwise(field: str, header: str, grid: Grid) -> str | None:
    """What the header of a used column points to, where that is at odds with its field."""
    plain, is_explained = spaced(BRACKETS.sub("", header)), _coded(header, "[01]")
    says_censoring = re.search(_LOOKS["censoring"], spaced(header))
    if field.endswith("_censored") and not (says_censoring or is_explained):
        if re.search(rf"{_LOOKS['an event']}|{_LOOKS['a flag']}|status", plain):
            return "that 1 marks an event, where censoring has 0"
    elif field.endswith("_flag") and says_censoring and not is_explained:
        return "censoring, where 0 marks an event"
    elif (field.endswith("_flag") or field == "evaluable") and re.search(
        r"\b(no|not|non|without|free)\b|\b(in|un|non)eval",
        re.sub(r"yes (or )?no|no (or )?yes", "", plain),
    ):
        return "the opposite"
    rivals = {"dlt": "activity", "activity": "dlt", "dose1": "dose2", "dose2": "dose1"}
    own, known = field.partition("_")[0], spellings(grid)

    def names(stem: str) -> bool:
        tiers = (tier for name in known if name.startswith(stem) for tier in known[name])
        return any(header_keys(header) & tier for tier in tiers)

    return rivals[own] if own in rivals and names(rivals[own]) and not names(own) else None
