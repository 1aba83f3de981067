"""The headers that name each field without being told, and those that should not go unused."""

import re

from jtite_jax.listing.words import key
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
    "a grade": r"grade|toxgr|ctcae|severity|aesev",
    "a flag": r"flag|fln?\b|\by ?n\b|yn\b|yes ?no",
    "an event": r"dlt|toxic|\btox|limiting|respon(se|der)|resp(dt|fl|\b)|\brsp|\bc?bor\b|activity|efficacy|"
    r"recist|\bevents?\b",
    "a count of patients": r"^(n|count|patients|treated|n ?(patients|pts|treated)|"
    r"(number|no) of (patients|subjects))$",
}
# REDCap's own columns, the one that we export, and free text.
_BOOKKEEPING = r"^redcap |\bcomplete$|^(decided|event name|remarks?|comments?|notes?)$"


def _words(header: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()))


def looks_like(header: str) -> str | None:
    """What an unused column with this header seems to hold, if that could change the data."""
    return next((what for what, signs in _LOOKS.items() if re.search(signs, _words(header))), None)


def is_bookkeeping(header: str) -> bool:
    return re.search(_BOOKKEEPING, _words(header)) is not None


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
    }
    for n, agent in enumerate((grid.agent1, grid.agent2), 1):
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
    return found
