"""What docs/api.md claims of the detectors as scikit-learn estimators."""

from dataclasses import replace

import numpy as np
import pytest
from pump import faulty_pump, pump
from sklearn.metrics import average_precision_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from qlstm_tf import InputError
from qlstm_tf.detectors import make_detector, ranking_scorer

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")

TOO_SHORT = "is too short"
# Each check that fails, with words from the InputError that it meets.
EXPECTED_FAILURES = {
    # These want scikit-learn's own wording or class of error.
    "check_complex_data": "holds complex numbers",
    "check_dtype_object": "holds text",
    "check_estimators_empty_data_messages": "is empty",
    # These fit on 21 rows or fewer. The two on invariance also take rows to be independent.
    **dict.fromkeys(
        [
            "check_dict_unchanged",
            "check_dont_overwrite_parameters",
            "check_estimators_dtypes",
            "check_estimators_fit_returns_self",
            "check_estimators_overwrite_params",
            "check_f_contiguous_array_estimator",
            "check_fit2d_1feature",
            "check_fit2d_1sample",
            "check_fit2d_predict1d",
            "check_methods_sample_order_invariance",
            "check_methods_subset_invariance",
            "check_n_features_in_after_fitting",
            "check_readonly_memmap_input",
        ],
        TOO_SHORT,
    ),
}
# The papers' detectors need 100 rows.
PAPER_FAILURES = dict.fromkeys(
    [
        "check_dtype_object",
        "check_estimators_pickle",
        "check_fit_idempotent",
        "check_fit_score_takes_y",
        "check_pipeline_consistency",
    ],
    TOO_SHORT,
)


@pytest.fixture
def detector(method, monkeypatch):
    """It trains briefly and without compiling, as its accuracy is not at stake here."""
    detector = make_detector(method, random_state=0)
    # The checks compare to seven digits, and a traced graph rounds otherwise than an eager
    # one. Shared with earlier detectors, it could be traced between two of their calls.
    monkeypatch.setattr("qlstm_tf.scoring._runner.take_apart", lambda graph: None)
    if method != "auto":
        schedule = replace(detector._schedule, xla=False, epochs=2)
        monkeypatch.setattr(type(detector), "_schedule", schedule)
    return detector


@pytest.mark.parametrize("method", ["auto", "quantile-lstm", "dqr-ad", "qae"])
def test_only_the_named_checks_fail_and_for_the_named_reason(detector, method):
    expected = EXPECTED_FAILURES | ({} if method == "auto" else PAPER_FAILURES)
    results = check_estimator(detector, expected_failed_checks=expected, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) >= 15
    for result in results:
        if result["status"] == "xfail":
            error = result["exception"].__cause__ or result["exception"]
            assert isinstance(error, InputError)
            assert expected[result["check_name"]] in str(error)


def test_a_grid_search_ranks_its_candidates(detector):
    table, labels = pump(500), np.isin(np.arange(500), [440, 465, 490])
    table.loc[labels, "pressure"] += 3
    table.iloc[420] = np.nan
    search = GridSearchCV(
        make_pipeline(StandardScaler(), detector),
        {f"{type(detector).__name__.lower()}__window": [8, 12]},
        scoring=ranking_scorer(),
        cv=list(TimeSeriesSplit(2, test_size=150).split(table))[1:],
        error_score="raise",
        refit=False,
    ).fit(table, labels)
    assert (search.cv_results_["mean_test_score"] > 0.8).all()


def test_rows_without_a_score_rank_last(saved_detector):
    table = faulty_pump()
    unscored = np.isnan(saved_detector.decision_function(table))
    assert ranking_scorer()(saved_detector, table, unscored) == 0
    assert ranking_scorer(average_precision_score)(
        saved_detector, table, ~unscored
    ) == pytest.approx(1)


def test_a_metric_must_be_a_function():
    with pytest.raises(InputError, match="function of labels and scores"):
        ranking_scorer("roc_auc")
