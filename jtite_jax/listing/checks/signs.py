"""Words that get a cell quoted to a person. They never decide what counts. Each is of `spaced` text."""

# In a column that asks whether cycle 1 was assessed.
UNANSWERED = r"pending|incomplete|ongoing|not (yet|done|started)"
# In a column of a patient's status or evaluability.
GONE = (
    r"withdr|discon|\blost|\bdea(d|th)|died|deceased|off (study|treat|trial)|terminat|drop|replaced|"
    r"(not|non|in|un) ?evaluable|physician decision|removed|screen\w* fail"
)
STAYING = r"ongoing|on (study|treatment|trial)|active|continu|alive|complete|(in )?follow ?up"
REASON_TO_STOP = r"progress|disease progress|adverse event"
TREATED = r"on treat|dosed|treated|c(ycle )?1 ?d(ay )?([2-9]|\d\d)"
DAY_1 = r"\bc(ycle)? ?0?1 ?d(ay)? ?0?1\b"  # a visit
# In any text about a patient; the second only in the patients' own table.
NOT_EVALUABLE = r"\b(not|non|in|un) ?evaluable|\b(be|was) replaced"
NO_PATIENT = (
    r"\b(not|never) (treated|dosed)|^placebo|dummy|training|^test$|\btest (patient|subject|record)|duplicate|"
    r"transferred|in error|volunteer|same (pt|patient)|intra ?patient|\bdied|"
    r"actual\w* (first dos|start|given)"
)
# In text about nobody that mentions a DLT. Titles and legends do too, as in "2 DLTs in 6: stop".
KEY_OR_COUNT = (
    r"\b(red|orange|amber|yellow|pink|colou?r\w*|highlight\w*|shad\w+|bold)\b|"
    r"^(one|two|three|[1-9]|another|new|further) dlts?\b(?! (\w+ )?(in|of) (\d|three|six))"
)
