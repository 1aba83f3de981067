import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jtite_jax as jt
import reference
from jtite_jax.methods import describe
from jtite_jax.methods.isotonic import isotonic


def study_on(shape, most, limit=0.3, **more):
    agents = {
        f"agent{n}": {"name": f"W{n}", "doses": list(range(1, size + 1))}
        for n, size in enumerate(shape, 1)
    }
    tables = {"grid": agents | {"start": [1, 1]}, "trial": {"max_patients": most, "cycles": 1}}
    return jt.load_study(
        tables | {"rules": {"toxicity_limit": limit}, "designs": {"b": {"method": "boin"}}} | more
    )


def test_the_table_of_boundaries():
    [table] = describe(study_on((2, 2), 15), "b").decision_tables()
    assert [" ".join(row[1:]) for row in table.rows] == ["0 1 2 2 3", "2 3 4 5 6", "3 4 5 7 8"]


def test_the_hand_value_of_the_selection():
    n, y = (
        np.array([[3, 5, 0, 0, 0], [7, 6, 15, 0, 0], [0, 0, 4, 0, 0]]),
        np.array([[0, 1, 0, 0, 0], [1, 1, 4, 0, 0], [0, 0, 2, 0, 0]]),
    )
    fit = np.array(jax.jit(isotonic)(np.float32((y + 0.05) / (n + 0.1)), np.float32(n + 0.1), True))
    np.testing.assert_allclose(fit[n > 0], [0.0161, 0.1875, 0.1479, 0.1875, 0.2697, 0.5], atol=6e-5)
    rows = [
        [i + 1, j + 1, 30 * (i + j), 30 * (i + j) + 5 if k < y[i, j] else None]
        for (i, j), size in np.ndenumerate(n)
        for k in range(size)
    ]
    listing = pd.DataFrame(rows, columns=["dose1", "dose2", "start", "dlt"]).rename_axis("patient")
    found = jt.recommend(study_on((3, 5), 40), listing, 150)
    assert (found.stop_reason, found.dose) == ("max_patients", (2, 3))


@pytest.mark.parametrize("shape", [(1, 5), (4, 1), (3, 4)])
def test_the_isotonic_fit_solves_its_quadratic_programme(shape):
    random, fit = np.random.default_rng(0), jax.jit(isotonic)
    for _ in range(10):
        values, weights = random.random(shape), random.choice([0.1, 3.1, 12.1], shape)

        def rises(x):
            return np.concatenate([np.diff(x.reshape(shape), axis=axis).ravel() for axis in (0, 1)])

        def loss(x, values=values, weights=weights):
            return (weights * (x.reshape(shape) - values) ** 2).sum()

        best = minimize(
            loss, np.zeros(values.size), constraints={"type": "ineq", "fun": rises}, tol=1e-12
        )
        np.testing.assert_allclose(
            np.ravel(fit(np.float32(values), np.float32(weights), True)), best.x, atol=1e-4
        )


@pytest.mark.parametrize("case", reference.read("boin"), ids=lambda case: str(case["max_patients"]))
def test_operating_characteristics_are_those_of_the_r_package(case):
    shape = np.shape(case["toxicity"])
    study = study_on(
        shape, case["max_patients"], case["target"], scenarios={"s": {"toxicity": case["toxicity"]}}
    )
    found = jt.simulate(study, trials=10_000).selection
    np.testing.assert_allclose(found["selected_pct"], np.ravel(case["selected_pct"]), atol=2.5)
    np.testing.assert_allclose(found["mean_patients"], np.ravel(case["mean_patients"]), atol=1)
