import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from tipoff.models import boosting
from tipoff.models.stacker import Stacker

ROWS = boosting.FEWEST_ROWS


@pytest.fixture(scope="module")
def fitted():
    """Enough rows for subsets of the columns. Three of forty tell, and one is a category."""
    random = np.random.default_rng(0)
    values = random.normal(size=(ROWS, 39))
    values[random.random(values.shape) < 0.2] = np.nan
    kind = random.choice(list("abcdef"), ROWS)
    truth = 2 * np.nan_to_num(values[:, 31]) + 2 * np.isnan(values[:, 7]) - 2
    truth += 2 * np.isin(kind, list("be"))
    rows = pl.DataFrame(values).with_columns(kind=pl.Series(kind).scatter(range(50), None))
    fraud, learned = random.random(ROWS) < expit(truth), np.arange(ROWS) % 4 > 0
    options = {"rising": ["column_20"], "favored": ["kind"], "rounds": 100, "eta": 0.3}

    def fit(target):
        return Stacker.fit_each(rows, target, [learned * 1.0], 0, max_depth=4, **options)[0]

    plain = Stacker.fit(rows.filter(learned), fraud[learned], 0, 100, eta=0.3, max_depth=4)
    return fit(fraud), rows, (truth, plain), fit(fraud ^ ~learned)


def test_trees_grown_on_subsets_are_as_near_the_truth_as_xgboosts_own(fitted):
    stacker, rows, (truth, plain), _ = fitted
    ours, theirs = (np.corrcoef(each.margins(rows), truth)[0, 1] for each in (stacker, plain))
    assert ours > theirs - 0.01 > 0.8
    assert expit(stacker.margins(rows)).mean() == pytest.approx(expit(truth).mean(), abs=0.015)
    weights = np.abs(stacker.contributions(rows.head(500))).mean(axis=0)
    assert set(np.argsort(weights)[-3:]) == {7, 31, 39}


def test_the_label_of_a_row_without_weight_changes_nothing(fitted):
    stacker, rows, _, with_others_flipped = fitted
    assert (stacker.margins(rows) == with_others_flipped.margins(rows)).all()


def test_a_rising_column_never_lowers_the_margin(fitted):
    stacker, rows, _, _ = fitted
    low, high = (stacker.margins(rows.with_columns(column_20=value)) for value in (-3.0, 3.0))
    assert (high >= low).all()


def test_shap_values_from_the_tables_are_those_of_xgboost(fitted, tmp_path):
    stacker, rows, _, _ = fitted
    stacker.save(tmp_path / "trees.json")
    stored, rows = Stacker.load(tmp_path / "trees.json"), rows.head(300)
    expected = stored.booster.predict(stored.encoding.data(rows), pred_contribs=True)[:, :-1]
    np.testing.assert_allclose(stored.contributions(rows), expected, atol=1e-5)


def test_trees_without_a_split_explain_nothing():
    rows = pl.DataFrame({"constant": [1.0] * 100})
    [stacker] = Stacker.fit_each(
        rows, np.arange(100) < 25, [np.ones(100)], 0, rounds=3, subsample=1
    )
    assert not stacker.contributions(rows).any()
    assert expit(stacker.margins(rows)) == pytest.approx(0.25, abs=1e-3)
