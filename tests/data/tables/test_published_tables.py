"""Tables as people publish them: row names, IDs, text, gaps, ARFF, and any dialect."""

import csv
import io
import random
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import OneHotEncoder

from cubic_newton.data import DataError, DatasetConfig, load_dataset
from cubic_newton.data.tables import grid


def dense(X):
    return X.toarray() if scipy.sparse.issparse(X) else X


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(60))
def test_a_random_table_in_a_random_dialect_is_read_back(load, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(grid, "MAX_BLOCK_BYTES", rng.choice([600, 2**20]))
    rows, width, digits = rng.randint(6, 60), rng.randint(2, 5), rng.choice([0, 2, 12])
    X = np.round(np.random.default_rng(seed).normal(size=(rows, width)) * 10.0 ** rng.randint(0, 6), digits)
    X[rng.randrange(rows), 0] = 0.5  # Settles the decimal mark, perhaps only in a late block.
    names = rng.sample(["größe", "a b", 'say "x"', "c,d", "e;f", "two\nlines"], 2)
    labels = [names[k % 2] for k in range(rows)]
    delimiter, decimal, grouping = rng.choice(",;\t| "), rng.choice(".,"), rng.choice(["", ","])
    marks = str.maketrans(".,", ",.") if decimal == "," else {}
    table = [
        [f"{value:{grouping}}".removesuffix(".0").translate(marks) for value in row] for row in X.tolist()
    ]
    place, has_header = rng.randint(0, width), rng.random() < 0.7
    table = [[*row[:place], label, *row[place:]] for row, label in zip(table, labels, strict=True)]
    if has_header:
        header = ["label" if k == place else f"x{k}" for k in range(width + 1)]
        if rng.random() < 0.4:  # Row names, as R writes them with a name over them or without.
            table, header = (
                [[f"r{k}", *row] for k, row in enumerate(table)],
                [""] * rng.randint(0, 1) + header,
            )
        table.insert(0, header)
    table.insert(rng.randint(1, rows), [])
    file = io.StringIO(rng.choice(["", "Survey\n\n"]))
    file.seek(0, io.SEEK_END)
    quoting, end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    if delimiter == " ":  # An empty cell shows only in quotation marks.
        quoting = csv.QUOTE_ALL
    csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(table)
    content = file.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    data = load(content, label_column=None if has_header else place)
    assert_array_equal(data.X_train, X)
    assert data.preparation.classes == [[name] for name in sorted(names)]
    assert data.y_train.tolist() == [1 if label == max(names) else -1 for label in labels]


def test_a_header_one_cell_short_means_row_names(load):
    with pytest.warns(UserWarning, match="skipped the first column"):
        data = load('"dose" "smoker" "sick"\n"1" 0.5 1 0\n"2" 2.5 0 1\n', label_column="sick")
    assert (data.X_train.tolist(), data.y_train.tolist()) == ([[0.5, 1], [2.5, 0]], [-1, 1])
    assert load("a,y\n1,0,\n2,1,\n").X_train.tolist() == [[1], [2]]  # Here each row ends in a delimiter.


def test_two_files_share_a_dialect(load):
    settled, unsettled = "a\ty\n0,5\t0\n1.250\t1\n", "a\ty\n1.250\t0\n3\t1\n"
    assert load(settled, unsettled).X_test[0, 0] == load(unsettled, settled).X_train[0, 0] == 1250
    assert load(unsettled).X_train[0, 0] == 1.25
    assert load("a;y\n0,5;0\n1;1\n", "a,y\n0.5,1\n").X_test[0, 0] == 0.5
    with pytest.raises(DataError, match="row 3: column 'a' may hold decimals or thousands"):
        load(settled, "a\ty\n0.5\t0\n1.250\t1\n")
    assert len(load("5,x\n6,y\n7,x\n", "0,z\n", label_column=1, positive_labels=["x"]).y_test) == 1


@pytest.mark.parametrize("header", ["", ",a,,b,c,\n"])
def test_a_columns_number_counts_the_empty_ones(load, header):
    rows = header + ",5,,0,1,\n,7,,1,0,\n"
    assert load(rows, label_column=3).X_train.tolist() == [[5, 1], [7, 0]]
    assert load(rows, label_column=-1, drop_columns=[1]).X_train.tolist() == [[0], [1]]


@pytest.mark.parametrize("content", ["1.5,2,rare\n3,4,usual\n5,6,usual\n", "1.5,2,y\n3,4,n\n5,6,n\n"])
def test_a_first_row_that_may_be_either_is_refused(load, content):
    with pytest.raises(ValueError, match="may be a header or data"):
        load(content, label_column=-1)


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("?,2,a\n3,4,b\n5,6,a\n", 3),
        ("red,big,rare\nred,small,usual\nblue,big,usual\n", 3),
        ("colour,size,kind\nred,small,a\nblue,big,b\n", 2),
        ("400,410,class\n3,4,a\n5,6,b\n", 2),
    ],
)
def test_a_first_row_is_a_header_only_on_good_evidence(load, content, rows):
    assert len(load(content, label_column=-1, one_hot=True, missing="mean").y_train) == rows


def test_the_keys_overrule_the_guesses_and_the_line_says_what_was_read(load):
    data = load(
        "7:8:9\n1.250:2:0\n3:4:1\n5:6:1\n", label_column=-1, delimiter=":", decimal="comma", header=True
    )
    assert data.X_train.tolist() == [[1250, 2], [3, 4], [5, 6]]
    said = "(':', a header, decimal commas): 3 rows, 2 columns, and 2 classes in column '9': 0 (1), 1 (2)"
    assert data.description.endswith(said)
    assert len(load("0,1,2\n3,4,1\n", label_column=-1, header=False).y_train) == 2


@pytest.mark.parametrize(
    ("name", "values", "is_suspect"),
    [
        *((name, [3, 1] * 6, True) for name in ("id", "PassengerId", "customer_id", "__index_level_0__")),
        ("n", range(5, 17), True),
        ("n", [3, 0, 7, 9, 1, 2, 11, 4, 5, 10, 8, 6], True),
        ("n", [2**k for k in range(12)], True),
        *((name, [3, 1] * 6, False) for name in ("acid", "PAID", "width")),
        ("age", [30, 21, 47, 59, 18, 62, 33, 40, 25, 71, 38, 26], False),
    ],
)
def test_an_id_is_refused_until_it_is_dropped_or_kept(load, name, values, is_suspect):
    content = pd.DataFrame({name: values, "a": 0.5, "y": [0, 1] * 6}).to_csv(index=False)
    assert load(content, drop_columns=name).X_train.shape == (12, 1)
    assert load(content, keep_columns=name if is_suspect else None).X_train.shape == (12, 2)
    if is_suspect:
        with pytest.raises(ValueError, match=rf"drop_columns=\[{name}\].*keep_columns=\[a,{name}\]"):
            load(content, keep_columns="a")


def test_pandass_index_in_parquet_is_no_feature(load):
    frame = pd.DataFrame({"a": [0.5, 2], "kind": ["01", "02"]}, index=[7, 3])
    frame.index = frame.index.astype(float)
    with pytest.warns(UserWarning, match=r"drop_columns=\[__index_level_0__\]"):
        data = load(frame.to_parquet(), label_column=-1)
    assert data.X_train.tolist() == [[0.5], [2]] and data.preparation.classes == [["01"], ["02"]]
    pq.write_table(pa.Table.from_pandas(frame).replace_schema_metadata(), file := io.BytesIO())
    with pytest.raises(ValueError, match="named like an ID"):
        load(file.getvalue(), label_column="kind")


MIXED = "age,town,doors,y\n30,b,2,0\nNA,a,5more,1\n50,?,2,0\n70,b,4,1\n"
MIXED_TEST = "y,doors,town,age\n1,4,c,\n"


@pytest.mark.quick
def test_levels_and_means_come_from_the_training_rows(load):
    data = load(MIXED, MIXED_TEST, one_hot=True, missing="mean")
    train, test = (pd.read_csv(io.StringIO(rows), dtype={"doors": str}) for rows in (MIXED, MIXED_TEST))
    mean = SimpleImputer().fit(train[["age"]])
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False).fit(train[["town", "doors"]])
    for X, rows in ((data.X_train, train), (data.X_test, test)):
        assert_allclose(
            X, np.hstack([mean.transform(rows[["age"]]), levels.transform(rows[["town", "doors"]])])
        )
    dropped = load(
        MIXED.replace(",y", ",y,z").replace("0\n", "0,\n").replace("1\n", "1,\n") + "9,b,2,1\n",
        drop_columns="z",
        one_hot=["town", 2],
        missing="drop",
    )
    assert dropped.X_train.tolist() == [[30, 1, 1, 0], [70, 1, 0, 1]] and "3 dropped" in dropped.description


def test_a_mistyped_measurement_is_not_taken_for_a_level(load):
    with pytest.raises(ValueError, match=r"row 3: column 'size' has the text '\(2.5\)'"):
        load("size,y\n1.5,0\n(2.5),1\n3,0\n", one_hot=True)


def test_rows_that_the_split_holds_out_give_no_level_and_many_levels_stay_sparse(load):
    content = "when,y\n" + "".join(f"day {k},{k % 2}\n" for k in range(1000))
    with pytest.raises(ValueError, match="another value in nearly every row"):
        load(content, one_hot=True)
    data = load(content, one_hot=True, keep_columns="when", test_fraction=0.2)
    assert (data.X_train.shape, data.X_train.nnz, data.X_test.nnz) == ((800, 800), 800, 0)


def test_one_message_lists_every_column_at_fault(load):
    with pytest.raises(DataError) as caught:
        load(MIXED.replace("\n", ",7\n"))  # One sound column remains if the others are left out.
    words = ["row 3: column 'age' has a missing", "row 2: column 'town' has the text 'b'", "'5more'"]
    words += ["dataset.one_hot=true", "dataset.missing=drop or mean", "dataset.drop_columns=[age,town,doors]"]
    assert [word for word in words if word not in str(caught.value)] == []
    wide = pd.DataFrame([["a"] * 12 + [0], ["b"] * 12 + [1]], columns=[*"abcdefghijkl", "y"])
    with pytest.raises(DataError, match="text also in 'i', 'j', 'k', 'l'"):
        load(wide.to_csv(index=False))


@pytest.mark.parametrize(
    ("content", "settings", "cause"),
    [
        ("a,y\n" + "".join(f"{k}.5,{k % 2}\n" for k in range(30)) + "7 EUR,1\n", {"one_hot": True}, "7 EUR"),
        ("a,y\n1,0\n2,\n3,1\n", {"missing": "mean"}, "column 'y' has a missing.*missing=drop to"),
        ("a,b,y\n1,,0\n,2,1\n", {"missing": "drop"}, "every row lacks a value"),
        ('a,y\n1,0\n2,"1\n3,1\n', {}, "row 3: a quotation mark is never closed"),
        ("a,y\n" + "1,0\n" * 300 + "2,1,5\n", {}, "row 302: it has more cells"),
        ("y,a,b\n0,u,v\n1,v\n1,u,v\n", {"one_hot": True}, "row 3: it has fewer cells.*missing=drop"),
        (MIXED, {"drop_columns": ["twon"]}, "drop_columns has 'twon', but the columns are 'age'"),
        (MIXED, {"one_hot": ["y"]}, "which is the column of labels"),
        (MIXED, {"missing": "median"}, "missing must be null, drop or mean"),
        ("1 1:2\n0 2:3\n", {"missing": "drop"}, r"missing is for tables, and this is not one \(LIBSVM"),
    ],
)
def test_what_no_key_mends_is_refused(load, content, settings, cause):
    with pytest.raises(DataError, match=cause):
        load(content, **settings)


ARFF = """% It's prose, with 1:2 in it.
@RELATION weather
@attribute 'wind speed' numeric
@attribute\tsky {'it\\'s clear', "grey, low"}
@attribute flag {0,1}
@attribute play {no, yes}
@data
"""


@pytest.mark.parametrize(
    "rows",
    [
        "1.5, 'grey, low', 0, no\n% Between.\n0,'it\\'s clear',1,yes\n?,'grey, low',0,yes % At an end.\n",
        "{0 1.5, 1 'grey, low'}\n% Between rows.\n{2 1,3 yes}\n?,\"grey, low\",0,yes\n",
    ],
)
@pytest.mark.quick
def test_arff_dense_or_sparse(load, rows):
    data = load(ARFF + rows, one_hot=True, missing="mean")
    assert dense(data.X_train).tolist() == [[1.5, 0, 1, 0], [0, 1, 0, 1], [0.75, 0, 1, 0]]
    assert data.y_train.tolist() == [-1, 1, 1] and scipy.sparse.issparse(data.X_train) == ("{" in rows)
    assert data.preparation.as_stored()["columns"] == [
        "wind speed",
        "flag",
        "sky=grey, low",
        "sky=it's clear",
    ]
    with pytest.raises(DataError, match="row 11: column 'wind speed' has a missing"):
        load(ARFF + rows, one_hot=True)


def test_a_workbook_and_a_mat_file_are_named(load):
    with zipfile.ZipFile(workbook := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    scipy.io.savemat(matlab := io.BytesIO(), {"X": [[1]]})
    for file, cause in ((workbook, "Excel workbook.*as CSV"), (matlab, "MATLAB file.*loadmat")):
        with pytest.raises(DataError, match=cause):
            load(file.getvalue())


def test_a_time_of_day_is_no_libsvm_pair(load):
    data = load("y at a\n1 17:51:00 2.5\n0 17:52:00 3.5\n", drop_columns=["at"])
    assert data.X_train.tolist() == [[2.5], [3.5]]


@pytest.mark.parametrize(
    ("name", "settings", "shape", "warning"),
    [
        ("agaricus-lepiota.data", {"label_column": 0, "one_hot": True, "missing": "drop"}, (5644, 98), None),
        ("glass.data", {"label_column": -1, "drop_columns": [0]}, (214, 9), None),
        (
            "breast-cancer-wisconsin.data",
            {"label_column": -1, "missing": "drop", "keep_columns": [0]},
            (683, 10),
            None,
        ),
        ("Heart.csv", {"label_column": "AHD", "one_hot": True, "missing": "drop"}, (297, 18), "skipped"),
        ("datatraining.txt", {"label_column": "Occupancy", "drop_columns": ["date"]}, (8000, 5), "skipped"),
        ("diabetes.arff", {}, (768, 8), None),
        ("heart.statlog.arff", {}, (270, 13), None),
        ("mammography.csv", {"label_column": -1}, (11183, 6), None),
    ],
)
def test_real_files(published_table, name, settings, shape, warning):
    with warnings.catch_warnings(record=True, action="always") as seen:
        data = load_dataset(DatasetConfig(path=str(published_table(name)), test_fraction=0, **settings), True)
    assert data.X_train.shape == shape and [warning in str(w.message) for w in seen] == [True] * bool(warning)


@pytest.mark.parametrize("name", ["glass.data", "breast-cancer-wisconsin.data"])
def test_the_ids_of_real_files_are_refused(published_table, name):
    with pytest.raises(ValueError, match=r"column 0 .* an ID may give the class away"):
        load_dataset(DatasetConfig(path=str(published_table(name)), label_column=-1, missing="drop"), True)
