"""The words for what a decision can be. The engine holds each as its place in these lists."""

NONE = -1  # no dose, or no stop reason
ACTIONS = ("treat", "wait", "stop", "randomise")
TREAT, WAIT, STOP, RANDOMISE = range(4)
# What is counted of each trial's posteriors.
COUNTED = ("posteriors", "refitted", "unreliable", "non_finite", "divergences")
# A patient's cycle 1 in a pathway: whether it brought a DLT, and whether activity.
OUTCOMES = {"neither": (0, 0), "activity_only": (0, 1), "dlt_only": (1, 0), "both": (1, 1)}
NOTICE = "This is decision support, not a validated medical device. The investigators decide."
