"""TITE-BOIN12 with the paper's settings, one patient at a time, sharing no code with the package."""

from math import ceil, inf, log

from scipy.special import betainc

CYCLES, COHORT, MOST, ENOUGH = 3, 3, 60, 30
ESCALATE = log(0.82 / 0.7) / log(0.3 * 0.82 / (0.18 * 0.7))
DEESCALATE = log(0.7 / 0.58) / log(0.42 * 0.7 / (0.3 * 0.58))


def below(events, patients, limit):
    return betainc(1 + events, 1 + patients - events, limit)


def outcomes(patient, now):
    """(y, w) for toxicity and for activity."""
    followed = min(now - patient["entry"], CYCLES)
    dlt = patient["dlt"] <= followed
    active = patient["activity"] <= min(followed, patient["dlt"])
    until = patient["dlt"] if dlt else followed
    return (dlt, 1 if dlt else followed / CYCLES), (active, 1 if active else until / CYCLES)


def impute(pairs):
    rate = sum(y for y, _ in pairs) / sum(w for _, w in pairs)
    return rate, [y if w == 1 else rate * (1 - w) / (1 - rate * w) for y, w in pairs]


def judge(patients, now):
    if not patients:
        return {"rate": None, "safe": True, "active": True, "desirability": 0.3}
    (rate, dlts), (_, responses) = map(
        impute, zip(*(outcomes(p, now) for p in patients), strict=True)
    )
    x = sum(
        a * (1 - t) + 0.6 * a * t + 0.4 * (1 - a) * (1 - t)
        for t, a in zip(dlts, responses, strict=True)
    )
    n = len(patients)
    return {
        "rate": rate,
        "safe": below(sum(dlts), n, 0.3) > 0.2,
        "active": 1 - below(sum(responses), n, 0.2) > 0.2,
        "desirability": below(n - x, n, 0.3),
    }


def run(rows, columns, events, priority):
    """`events(number, dose)` gives a patient's two times; `priority(enrolled, dose)` breaks ties.

    Returns the (dose, entry) of each patient, the stop reason, the selection and the duration.
    """
    doses = [(i, j) for j in range(1, columns + 1) for i in range(1, rows + 1)]
    patients, excluded, now, following = [], set(), 0, (2, 2)

    def at(dose):
        return [p for p in patients if p["dose"] == dose]

    def first_cycle_below(dose):
        return below(sum(p["dlt"] <= 1 for p in at(dose)), len(at(dose)), 0.3)

    def best(options, view):
        top = max((view[d]["desirability"] for d in options), default=0)
        tied = [d for d in options if view[d]["desirability"] >= top * (1 - 1e-4)]
        return max(tied, key=lambda d: priority(len(patients), d), default=None)

    def end(reason, selected=None):
        length = max(p["entry"] + ceil(min(p["dlt"], CYCLES)) for p in patients)
        return [(p["dose"], p["entry"]) for p in patients], reason, selected, length

    while True:
        for _ in range(COHORT if following else 0):
            dlt, activity = events(len(patients), following)
            patients.append({"dose": following, "entry": now, "dlt": dlt, "activity": activity})
        now += 1
        i, j = current = patients[-1]["dose"]
        for dose in doses:
            if at(dose) and first_cycle_below(dose) < 0.05:
                excluded |= {d for d in doses if d[0] >= dose[0] and d[1] >= dose[1]}
        view = {dose: judge(at(dose), now) for dose in doses}
        starting_up = not any(y for p in patients for y, _ in outcomes(p, now))
        if starting_up:
            following = doses[min(doses.index(current) + 1, len(doses) - 1)]
        else:
            if (1, 1) in excluded:
                return end("hard_safety")
            near = [(i - 1, j), (i, j - 1)]
            if view[current]["rate"] < DEESCALATE:
                near.append(current)
            if view[current]["rate"] <= ESCALATE:
                near += [(i + 1, j - 1), (i - 1, j + 1), (i + 1, j), (i, j + 1)]
            safe = [d for d in near if d in doses and d not in excluded and view[d]["safe"]]
            following = best([d for d in safe if view[d]["active"]], view)
            if not following and any(p["entry"] + min(p["dlt"], CYCLES) > now for p in patients):
                continue
            following = following or best(safe, view)
            if not following:
                return end("no_admissible_dose")
            if at(doses[0]) and first_cycle_below(doses[0]) < 0.2:
                return end("lowest_unsafe")
            if at(doses[-1]) and first_cycle_below(doses[-1]) > 0.8:
                return end("highest_too_safe")
        if len(patients) >= MOST:
            view = {
                dose: judge(at(dose), inf) for dose in doses if at(dose) and dose not in excluded
            }
            fit = [d for d, v in view.items() if v["safe"] and v["active"] and v["rate"] <= 0.3]
            return end("max_patients", best(fit, view))
        if len(at(following)) >= ENOUGH:
            return end("sufficient_information", following if view[following]["active"] else None)
