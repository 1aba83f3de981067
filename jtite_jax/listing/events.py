"""One patient's event, from a time and whatever flag, censoring or category stands beside it."""

from typing import NamedTuple

from jtite_jax.listing import words
from jtite_jax.listing.columns import Layout
from jtite_jax.listing.sheets import Row
from jtite_jax.listing.words import key
from jtite_jax.study.listing import ListingSettings


class Statement(NamedTuple):
    """What a column beside the time says."""

    field: str
    text: str
    happened: bool


def statements(layout: Layout, row: Row, event: str, settings: ListingSettings) -> list[Statement]:
    """Raises ValueError where a cell cannot be understood."""
    found, when = [], row.text(layout.columns.get(event))
    for field in (f"{event}_flag", f"{event}_censored", *["response"] * (event == "activity")):
        if field not in layout.columns:
            continue
        text, title = row.text(layout.columns[field]), layout.title(field)
        if field.endswith("_flag") and (not text or (text == when and words.flag(text) is None)):
            continue  # a flag may be left empty, or repeat the time
        if not text:
            if when:
                raise ValueError(
                    f"'{title}' is empty, so it is open whether {when:.60} is an event"
                )
        elif field == "response":
            found.append(Statement(field, text, _is_response(text, title, settings)))
        elif (yes := words.flag(text)) is not None:
            found.append(Statement(field, text, yes == field.endswith("_flag")))
        elif field.endswith("_censored") and text.isdecimal():  # ADaM numbers the reasons from 1
            found.append(Statement(field, text, int(text) == 0))
        else:
            raise ValueError(
                f"'{title}' is '{text:.60}', which is neither yes (Y, 1) nor no (N, 0)"
            )
    return found


def _is_response(text: str, title: str, settings: ListingSettings) -> bool:
    def plain(name: str) -> str:
        return words.category(name) or key(name)

    if settings.responses is None and words.category(text) is None:
        raise ValueError(
            f"'{title}' is '{text:.60}', which is no category known here; list those that "
            "count in the study's listing.responses"
        )
    return plain(text) in map(plain, settings.responses or words.RESPONSES)


def happened(layout: Layout, said: list[Statement], event: str, when: str) -> bool:
    """Whether the time `when` is that of an event. Raises ValueError where columns disagree."""
    if not said:
        return bool(when)
    quoted = [f"'{layout.title(one.field)}' is '{one.text:.60}'" for one in said]
    if len({one.happened for one in said}) > 1:
        raise ValueError(f"{' but '.join(quoted)}: they contradict each other")
    if said[0].happened and not when:
        where = (
            f"'{layout.title(event)}' is empty"
            if event in layout.columns
            else f"no column has its time (listing.columns.{event})"
        )
        raise ValueError(f"{quoted[0]}, but {where}; the designs need to know when it happened")
    # A censored time is the end of follow-up, and a category's is its assessment; a flag has none.
    if when and not said[0].happened and all(one.field.endswith("_flag") for one in said):
        raise ValueError(f"{quoted[0]}, but its date is '{when:.60}': they contradict each other")
    return said[0].happened
