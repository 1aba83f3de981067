"""A reader who takes a decision from the protocol's sentences alone. One that it does not know fails."""

import re

from scipy.stats import beta

from plain_rules import Tally, Trial, above, at_least, tally
from reference import GRID

NUMBER = r"(\d+(?:\.\d+)?)"
DOSES = GRID.doses


def doses_in(text):
    return [(int(i), int(j)) for i, j in re.findall(r"\bd(\d)(\d)", text)]


def figures(pattern, text):
    return [float(own) for own in re.search(pattern.replace("#", NUMBER), text).groups()]


class Reader:
    """`rules` are the document's, by their labels; `fit` has the design's estimates, by dose."""

    def __init__(self, rules, people, responded, now, closed, fit):
        self.rules, self.people, self.now, self.closed, self.fit = rules, people, now, closed, fit
        [self.start] = doses_in(rules["Step 1"])
        limits = self.limits if "Filling a cohort" in rules else None
        self.trial = Trial(
            people, now, (), "any dose may" in rules["In reach"], limits, frozenset()
        )
        self.cohort, self.tallies = (
            self.trial.cohort,
            dict.fromkeys((p.dose for p in people), Tally(0, 0)) | self.trial.tallies,
        )
        self.current = self.cohort[-1].dose if self.cohort else self.start
        self.steps = [text for label, text in rules.items() if label.startswith("Step ")]
        self.starting_up = "Start-up" in rules and not responded and not tally(people, now).dlts
        self.unfinished = any(min(p.start + 3, p.dlt, p.left) > now for p in people)
        [ending] = [text for text in self.steps if text.startswith("Enrolment ends")]
        self.full = len(people) >= figures("ends at # patients", ending)[0]
        self.open = not (self.full or closed)
        self.ended = not self.open or ("or when" in ending and fit["certainty"] > 0)

    def in_reach(self, dose, of):
        text, rise = self.rules["In reach"], [max(a - b, 0) for a, b in zip(dose, of, strict=True)]
        if "in one agent, but not in both" in text:
            return sorted(rise) <= [0, 1]
        return max(rise) <= 1 if "in either agent or in both" in text else "any dose may" in text

    def fails(self, label, dose, tallies):
        if label not in self.rules:
            return False
        text = self.rules[label]
        limit, threshold = figures(r"> #\) > # under a Beta\(1, 1\)", text)
        [least] = figures("# assessed patients", text)
        return any(
            (own.assessed >= least or ("two DLTs" in text and own.dlts >= 2))
            and beta.sf(limit, 1 + own.dlts, 1 + own.assessed - own.dlts) > threshold
            for own in tallies
        )

    def excluded(self, dose):
        return self.fails(
            "Hard safety",
            dose,
            [own for other, own in self.trial.first_cycle_tallies.items() if at_least(dose, other)],
        )

    def limits(self, trial, dose, ended=False):
        """The bars, and the reach."""
        bases = trial.tried
        if "above the current dose" in self.rules["In reach"] and not ended and trial.cohort:
            bases = [trial.cohort[-1].dose]
        in_reach = (
            any(self.in_reach(dose, base) for base in bases)
            if bases
            else at_least(self.start, dose)
        )
        return dose in doses_in(self.rules.get("Barred", "")) or not in_reach

    def allowed(self, dose, ended):
        rules, trial = self.rules, self.trial
        if self.limits(trial, dose, ended) or self.excluded(dose):
            return False
        if self.fails("Too many DLTs", dose, trial.at_or_below(dose)):
            assert "and all doses below it together" in rules["Too many DLTs"]
            return False
        incoherent = {"No step up after toxicity", "Suspect dose", "Cleared dose"} <= set(
            rules
        ) and (trial.incoherent(dose) or trial.closed_by_a_departure(dose))
        return ended or not (incoherent or (self.all_left() and above(dose, self.current)))

    def all_left(self):
        return bool(self.cohort) and all(p.unevaluated(self.now) for p in self.cohort)

    def passes(self, label, dose):
        text = self.rules.get(label)
        if (
            text is None
            or dose in doses_in(text)
            or ("untried" in text and dose not in self.tallies)
        ):
            return True
        chance = self.fit["p_safe" if label == "Safe" else "p_active"][dose]
        if "≥" in text:
            return 1 - chance < figures(r"\) < #", text)[0]
        return chance > figures(r"\) > #", text)[0]

    def in_direction(self, dose):
        text = self.rules.get("Direction")
        if text is None or self.is_a_neighbour(dose):
            return True
        if "it may be any tried dose below" not in text:
            return False
        near = [other for other in DOSES if self.is_a_neighbour(other)]
        is_stuck = not any(
            self.allowed(d, False) and self.passes("Safe", d) and self.passes("Active", d)
            for d in near
        )
        is_cut_off = any(above(self.current, d) and self.trial.keeping_out(d) for d in near)
        return is_stuck and is_cut_off and dose in self.trial.tried and above(self.current, dose)

    def is_a_neighbour(self, dose):
        text = self.rules["Direction"]
        step = sorted(a - b for a, b in zip(dose, self.current, strict=True))
        rate = self.fit["rate"][self.current]
        [up] = figures("at most #, it may also be one level up", text)
        if "the current dose or any below it" in text:
            return step[1] <= 0 or (step == [0, 1] and rate <= up)
        [stay] = figures("below #, it may also be the current dose", text)
        trades = "one up in one agent and one down in the other" in text and step == [-1, 1]
        return (
            step == [-1, 0]
            or (step == [0, 0] and rate < stay)
            or ((step == [0, 1] or trades) and rate <= up)
        )

    def eligible(self, *criteria):
        return [
            dose
            for dose in DOSES
            if self.allowed(dose, self.ended)
            and (
                self.starting_up
                or (self.in_direction(dose) and all(self.passes(own, dose) for own in criteria))
            )
        ]

    def best(self, doses, ranking):
        """Several, where only rounding or the seed tells them apart."""
        values = self.fit[ranking]
        top = max((values[dose] for dose in doses), default=0)
        return [dose for dose in doses if values[dose] >= top - 2e-4 * abs(top)]

    def next_doses(self):
        if not self.starting_up:
            return self.best(self.eligible("Safe", "Active") or self.eligible("Safe"), "utility")
        path, allowed = doses_in(self.rules["Start-up"]), self.eligible()
        tried = [dose for dose in path if dose in self.trial.tried]
        here = self.current if self.current in path else tried[-1] if tried else None
        ahead = path[path.index(here) + 1 :] if here else path
        return [dose for dose in (*ahead, self.current, *DOSES) if dose in allowed][:1]

    def selected(self):
        def needs(label, pattern):
            return (
                figures(pattern, self.rules[label])[0]
                if "least" in self.rules.get(label, "")
                else 0
            )

        fewest = self.rules.get("Fewest patients")
        if fewest and len(self.people) < figures("before # patients", fewest)[0]:
            return [None]
        doses = [
            dose
            for dose in DOSES
            if self.allowed(dose, True)
            and self.passes("Safe", dose)
            and self.passes("Active", dose)
            and self.fit["selection_margin"][dose] > 0
            and self.assessed(dose)
            >= max(
                needs(label, "# assessed")
                for label in ("Selected dose", "Selection of a tried dose")
            )
        ]
        return self.best(doses, "merit") or [None]

    def assessed(self, dose):
        return self.tallies[dose].assessed if dose in self.tallies else 0

    def has_a_free_place(self):
        taken = [
            p
            for p in self.cohort
            if not ("Replacement of leavers" in self.rules and p.unevaluated(self.now))
        ]
        is_paused = "Pause of a toxic cohort" in self.rules and tally(self.cohort, self.now).suspect
        return len(taken) < 3 and not is_paused and self.cohort == self.trial.newest

    def nothing_eligible(self, text):
        waived = "need to be active waived" in text and (
            "before" not in text or len(self.people) < figures("before # patients", text)[0]
        )
        none = not self.eligible("Safe", *([] if waived else ["Active"]))
        return none and (self.unfinished or "follow-up unfinished" not in text)

    def stopping_rule(self, text):
        sign, threshold = re.search(rf"([<>]) 0.3\) > {NUMBER}", text).groups()

        def holds(dose):
            if "excluded by hard safety" in text and self.excluded(dose):
                return True
            safe = self.fit["p_stopping_safe"][dose]
            tried = self.trial.tried if sign == "<" else self.tallies
            if dose not in tried or ("below 30%" in text and self.tallies[dose].toxic):
                return False
            return (safe if sign == "<" else 1 - safe) > float(threshold)

        return all(map(holds, doses_in(text)))

    def has_enough(self, text):
        dose = self.next_doses()[0]
        fewest = re.search(r"the trial have at least (\d+) patients", text)
        return (
            sum(p.dose == dose for p in self.people) >= figures("at least # patients", text)[0]
            and ("assessed" not in text or self.assessed(dose) >= figures("# or more", text)[0])
            and (
                not fewest
                or len(self.people) >= int(fewest[1])
                or (
                    "not matter here if that dose is not active" in text
                    and not self.passes("Active", dose)
                )
            )
        )

    def says_yes(self, question):
        unless, text = re.match(r"(Skip this step .*?\. )?(.*)", question).groups("")
        if closing := re.search(r"step (\d+) has closed", unless):
            assert "close enrolment" in self.steps[int(closing[1]) - 1]
        if (closing and self.closed) or ("during the start-up" in unless and self.starting_up):
            return False

        def may_stay():
            return self.open and self.allowed(self.current, False)

        waited_for = (
            p for p in self.people if not (p.assessed(self.now) or p.unevaluated(self.now))
        )
        known = {
            "Has nobody been treated yet": lambda: not self.people,
            "Has the latest cohort a free place": lambda: self.has_a_free_place() and may_stay(),
            "Is any patient still in cycle 1": lambda: any(waited_for),
            "Has hard safety excluded every dose": lambda: all(
                self.excluded(d) or d in doses_in(self.rules.get("Barred", "")) for d in DOSES
            ),
            "Did the whole latest cohort leave": lambda: self.all_left() and may_stay(),
            "Is no dose eligible": lambda: self.nothing_eligible(text),
            "Has .* tried, with P": lambda: self.stopping_rule(text),
            "Enrolment ends .* with follow-up unfinished": lambda: self.ended and self.unfinished,
            r"Are \d+ patients enrolled": lambda: len(self.people) >= figures("#", text)[0],
            "Has enrolment ended early, with no": lambda: self.ended and self.selected() == [None],
            "Has enrolment ended early$": lambda: self.ended,
            "Take the dose": lambda: self.has_enough(text),
            "Has nobody had a DLT or a response yet": lambda: self.starting_up,
        }
        [answer] = [answer for pattern, answer in known.items() if re.match(pattern, text)]
        return answer()

    def decision(self):
        """The step's number, the action, and the doses of which it is one."""
        for number, text in enumerate(self.steps, 1):
            question, _, answer = text.rpartition("? If so, ")
            if not question or self.says_yes(question):
                return number, *self.carried_out(answer)
        raise AssertionError("the steps end without a decision")

    def carried_out(self, answer):
        if "wait" in answer:
            return "wait", [None]
        if not answer.startswith("stop"):
            return "treat", doses_in(answer) or (
                [self.current] if "that dose" in answer else self.next_doses()
            )
        if "select that dose" in answer:
            doses = self.next_doses()
            fails = "if it is active" in answer and not self.passes("Active", doses[0])
            return "stop", [None] if fails else doses
        return "stop", self.selected() if "rules of selection" in answer else [None]
