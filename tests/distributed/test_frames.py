"""Rows, labels and weights stay together in Dask's frames, and columns keep their names."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold
from support.cluster import ESTIMATORS, PREDICTIONS, from_partitions, table_and_merged
from support.sklearn_versions import penalty_options

from cubic_newton import LogisticProblem
from cubic_newton.distributed import graphs
from cubic_newton.distributed.collections import gather_rows
from cubic_newton.sklearn import LogisticRegression, LogisticRegressionCV

pytestmark = [
    pytest.mark.usefixtures("in_this_thread"),
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:.*gathers X from Dask", "ignore:Computing mixed collections"),
]
COLUMNS = ["a", "b"]
TABLE = table_and_merged()[0]
each_estimator = pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)


def exact(y=TABLE.y, weights=None):
    return linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(
        TABLE[COLUMNS], y, weights
    )


@each_estimator
def test_a_merged_frame_gives_the_fit_and_the_score_of_its_table(make):
    frame, expected = table_and_merged()[1], exact(weights=TABLE.w)
    model = make().fit(frame[COLUMNS], frame.y, frame.w)
    assert_allclose(model.coef_, expected.coef_, atol=1e-3)
    score = model.score(frame[COLUMNS], frame.y, frame.w)
    assert score == pytest.approx(expected.score(TABLE[COLUMNS], TABLE.y, TABLE.w))


def test_an_l1_fit_keeps_the_rows_of_a_merged_frame_together():
    frame, options = table_and_merged()[1], penalty_options(1.0) | {"solver": "saga", "tol": 1e-6}
    model = LogisticRegression(max_iter=999, **options).fit(frame[COLUMNS], frame.y, frame.w)
    expected = linear_model.LogisticRegression(max_iter=999, **options).fit(TABLE[COLUMNS], TABLE.y, TABLE.w)
    assert_allclose(model.coef_, expected.coef_, atol=1e-3)
    assert model.feature_names_in_.tolist() == COLUMNS


def test_cross_validation_keeps_groups_with_their_rows_and_scores_by_its_scorer():
    frame = table_and_merged()[1]
    options = {"Cs": [1.0], "cv": GroupKFold(3), "scoring": "neg_log_loss", "tol": 1e-12}
    with sklearn.config_context(enable_metadata_routing=True):
        model = LogisticRegressionCV(**options).fit(frame[COLUMNS], frame.y, groups=frame.group)
        expected = LogisticRegressionCV(**options).fit(TABLE[COLUMNS], TABLE.y, groups=TABLE.group)
    found, wanted = (m.scores_[True] if isinstance(m.scores_, dict) else m.scores_ for m in (model, expected))
    assert_allclose(found, wanted, atol=1e-5)
    with pytest.warns(UserWarning, match="other than accuracy .* gathers X"):
        score = model.score(frame[COLUMNS], frame.y)
    assert score == pytest.approx(-log_loss(TABLE.y, model.predict_proba(TABLE[COLUMNS])))


@each_estimator
def test_one_number_weighs_every_row(make):
    frame = dd.from_pandas(TABLE, 2)
    assert_allclose(make().fit(frame[COLUMNS], frame.y, 0.1).coef_, exact(weights=0.1).coef_, atol=1e-3)


@pytest.mark.parametrize(
    "take",
    [
        lambda f: (f[["a"]], f.key),
        lambda f: (f.fillna(0).astype(float)[["a"]], f.key),
        lambda f: (f[f.b > 0][["a"]], f.key[f.b > 0]),
        lambda f: (f.assign(a=f.a + 0 * f.b).drop(columns="unused")[["a"]], f[["key"]]),
        lambda f: ((g := f.set_index("group"))[["a"]], g.key),
        lambda f: ((g := f.shuffle("group").dropna())[["a"]], g.key),
        lambda f: (f.repartition(npartitions=2)[["a"]], f.key),
    ],
)
def test_however_the_columns_are_taken_each_row_keeps_its_entry(take):
    X, keys = take(table_and_merged()[1])
    X, keys = gather_rows(X, y=keys)
    assert_array_equal(X.a, TABLE.set_index("key").a[keys])


def test_an_optimisation_that_splits_a_shuffle_is_not_used(monkeypatch):
    monkeypatch.setattr(graphs, "_simplified_together", lambda frames: [each.simplify() for each in frames])
    frame = table_and_merged()[1]
    X, keys = gather_rows(frame[["a"]], y=frame.key)
    assert_array_equal(X.a, TABLE.set_index("key").a[keys])


@pytest.mark.parametrize("take", [lambda f: f.y.compute(), lambda f: f.y.to_dask_array()])
def test_labels_from_another_run_of_the_shuffle_are_refused_unless_the_frame_is_persisted(take):
    frame = table_and_merged()[1].shuffle("group")
    with pytest.raises(ValueError, match="X and y may list their rows in different orders"):
        LogisticRegression().fit(frame[COLUMNS].to_dask_array(), take(frame))
    frame = frame.persist()
    model = LogisticRegression(tol=1e-10).fit(frame[COLUMNS].to_dask_array(), take(frame))
    assert_allclose(model.coef_, exact().coef_, atol=1e-3)


def test_partitions_whose_lengths_change_are_refused():
    lengths = iter([100, 90])
    X = dd.from_pandas(TABLE[COLUMNS], 1).map_partitions(lambda p: p[: next(lengths)], meta=TABLE[COLUMNS])
    with pytest.raises(ValueError, match="another length each time"):
        LogisticRegression().fit(X, TABLE.y[:100])


@pytest.mark.parametrize("lazy_estimator", ["own", "drop-in"])
def test_predictions_for_a_merged_frame_are_refused_unless_it_is_persisted(lazy_estimator):
    model, X = ESTIMATORS[lazy_estimator]().fit(TABLE[COLUMNS], TABLE.y), table_and_merged()[1][COLUMNS]
    kept = X.persist()
    for predict in (getattr(model, name) for name in PREDICTIONS):
        with pytest.raises(ValueError, match=r"comes from a Dask shuffle.* call persist"):
            predict(X)
        assert_allclose(predict(kept).compute(), predict(kept.compute()))


def test_labels_from_a_shuffle_are_refused_for_rows_in_memory():
    frame = table_and_merged()[1]
    rows = frame.compute()
    model = LogisticRegression().fit(rows[COLUMNS], dd.from_pandas(rows.y, 2, sort=False))
    for call in (model.fit, model.score, LogisticProblem):
        with pytest.raises(ValueError, match="X is in memory, but its labels or weights come from a Dask"):
            call(rows[COLUMNS], frame.y)


def test_labels_whose_index_shows_another_order_are_refused():
    X, y = dd.from_pandas(TABLE[COLUMNS], 2), dd.from_pandas(TABLE.y, 2)
    with pytest.raises(ValueError, match="the same index in different orders"):
        LogisticRegression().fit(X, y.map_partitions(lambda part: part[::-1]))
    renumbered = LogisticRegression(tol=1e-10).fit(X, y.reset_index(drop=True))
    assert_allclose(renumbered.coef_, exact().coef_, atol=1e-3)


@pytest.mark.parametrize("is_merged", [False, True])
def test_columns_that_are_not_used_are_not_read(tmp_path, monkeypatch, is_merged):
    dd.from_pandas(TABLE, 4).to_parquet(tmp_path)
    frame, read, columns_read = dd.read_parquet(tmp_path), pq.ParquetFile.read, set()

    def noted(*arguments, **options):
        table = read(*arguments, **options)
        columns_read.update(table.column_names)
        return table

    monkeypatch.setattr(pq.ParquetFile, "read", noted)
    if is_merged:
        frame = frame.merge(dd.from_pandas(TABLE[["key"]], 3), on="key")
    model = LogisticRegression(tol=1e-10).fit(frame[COLUMNS], frame.y, frame.w)
    assert model.score(frame[COLUMNS], frame.y) == exact(weights=TABLE.w).score(TABLE[COLUMNS], TABLE.y)
    if not is_merged:
        predicted = model.predict(frame[COLUMNS])
        assert predicted.npartitions == frame.npartitions
        assert_array_equal(predicted.compute(), model.predict(TABLE[COLUMNS]))
    assert {"a", "b", "y", "w"} <= columns_read and not {"unused", "group"} & columns_read


@each_estimator
def test_columns_are_matched_by_name_in_every_partition(make):
    X = from_partitions(TABLE[COLUMNS][:100], pd.DataFrame(), TABLE[["b", "a"]][100:])
    model = make().fit(X, TABLE.y)
    assert_allclose(model.coef_, exact().coef_, atol=1e-3)
    assert model.score(X, TABLE.y) == exact().score(TABLE[COLUMNS], TABLE.y)
    for name in PREDICTIONS:
        assert_allclose(np.asarray(getattr(model, name)(X)), getattr(model, name)(TABLE[COLUMNS]))


@each_estimator
@pytest.mark.parametrize(
    ("columns", "cause"), [(["a", "w"], "lacks the column 'b'"), (["a", "b", "w"], "the extra column 'w'")]
)
def test_a_partition_with_other_columns_is_refused(make, columns, cause):
    X, model = (
        from_partitions(TABLE[COLUMNS][:100], TABLE[columns][100:]),
        make().fit(TABLE[COLUMNS], TABLE.y),
    )
    for call in (model.fit, model.score, lambda X, _: model.predict(X).compute()):
        with pytest.raises(ValueError, match=cause):
            call(X, TABLE.y)


@each_estimator
@pytest.mark.parametrize("cut", [100, 50])
@pytest.mark.parametrize(
    "types",
    [(int, float), ("Int64", "uint8"), (pd.CategoricalDtype([0, 1]), pd.CategoricalDtype([7, 1, 0]))],
    ids=str,
)
def test_a_label_is_one_class_whatever_type_its_partition_has(make, types, cut):
    y, nothing = TABLE.y.astype(int), pd.Series([], dtype=object)
    labels = from_partitions(y[:cut].astype(types[0]), nothing, y[cut:].astype(types[1]))
    X = from_partitions(TABLE[COLUMNS][:100], TABLE[COLUMNS][100:])
    model = make().fit(X, labels)
    assert model.classes_.tolist() == [0, 1]
    assert_allclose(model.coef_, exact().coef_, atol=1e-3)
    assert model.score(X, labels) == exact().score(TABLE[COLUMNS], TABLE.y)


@each_estimator
@pytest.mark.parametrize("cut", [100, 50])
@pytest.mark.parametrize("other", [bool, str])
def test_labels_of_unlike_types_are_refused_as_they_are_in_the_whole_frame(make, other, cut):
    y = TABLE.y.astype(int)
    labels = from_partitions(y[:cut], y[cut:].astype(other))
    X = from_partitions(TABLE[COLUMNS][:100], TABLE[COLUMNS][100:])
    for rows, entries in ((X, labels), (X.compute(), labels.compute())):
        with pytest.raises(ValueError, match=r"Unknown label type|several types"):
            make().fit(rows, entries)


def test_float32_partitions_give_the_type_of_prediction_that_the_whole_frame_does():
    X = TABLE[COLUMNS].astype(np.float32)
    model = LogisticRegression().fit(X, TABLE.y)
    assert model.predict_proba(dd.from_pandas(X, 2)).dtype == model.predict_proba(X).dtype == np.float32


def test_only_a_shuffle_that_has_yet_to_run_counts():
    merged = table_and_merged()[1]
    pending, persisted = (graphs.shuffles(graphs._chunks(frame)) for frame in (merged, merged.persist()))
    assert pending and all(name.startswith(graphs.SHUFFLE_KEYS) for name in pending)
    assert not persisted
