"""The stand-ins and the tiny set, and the Gisette path on files written from its stand-in."""

import bz2
import hashlib

import numpy as np
import pytest
from scipy import optimize, sparse

from bench.reader import upstream_lines
from cubic_newton.data import IntegrityError, UnreachableError, identify, load_dataset
from cubic_newton.data.preparation import scale_rows_to_unit_length
from cubic_newton.data.sources.builtin import BUILTINS


def fingerprint(dataset):
    digest = hashlib.sha256()
    for array in (dataset.X_train, dataset.y_train, dataset.X_test, dataset.y_test):
        digest.update((array.toarray() if sparse.issparse(array) else array).data)
    return digest.hexdigest()[:16]


@pytest.mark.parametrize(
    ("name", "version", "expected"),
    [
        ("tiny", 1, "2a32342c00d8e0d4"),
        ("mushrooms_standin", 1, "73d49a5ed532c874"),
        ("gisette_standin", 1, "ed600f9f16e3fafa"),
    ],
)
def test_bits_change_only_with_the_recipe_version(name, version, expected, shipped, gisette_standin):
    dataset = gisette_standin if name == "gisette_standin" else load_dataset(shipped(name))
    assert (BUILTINS[name].recipe_version, fingerprint(dataset)) == (version, expected)
    assert identify(shipped(name)) == (name, dataset.checksum)
    assert dataset.is_standin == name.endswith("_standin")


def test_tiny_is_not_separable(shipped):
    dataset = load_dataset(shipped("tiny"))
    assert (dataset.X_train.shape, dataset.X_test.shape) == ((400, 20), (100, 20))
    signed_rows = dataset.y_train[:, None] * dataset.X_train.toarray()
    plane = optimize.linprog(np.zeros(20), A_ub=-signed_rows, b_ub=-np.ones(400), bounds=(None, None))
    assert plane.status == 2  # Infeasible.


def test_mushrooms_standin_is_one_hot(shipped):
    dataset = load_dataset(shipped("mushrooms_standin", test_fraction=0))
    assert set(dataset.X_train.data) == {1}
    assert set(np.diff(dataset.X_train.indptr)) == {21}
    assert np.unique(dataset.y_train, return_counts=True)[1].tolist() == [2156, 3488]


def test_gisette_standin_has_the_form_of_gisette(gisette_standin):
    X = gisette_standin.X_train
    assert (X.shape, gisette_standin.X_test.shape) == ((6000, 5000), (1000, 5000))
    assert X.flags.c_contiguous
    assert gisette_standin.X_test.flags.c_contiguous
    assert gisette_standin.y_train.sum() == gisette_standin.y_test.sum() == 0
    assert set(zip(X.min(axis=0), X.max(axis=0), strict=True)) <= {(-1, 1), (0, 0)}
    assert 0.85 < (X == -1).mean() < 0.89
    # Half the columns are probes. They cannot pass this bound, and many of the others should.
    z_scores = np.abs(gisette_standin.y_train @ X) / np.sqrt(6000 * X.var(axis=0) + 1e-9)
    assert 1000 < (z_scores > 5).sum() <= 2500


def test_dense_rows_scale_to_unit_length():
    scale_rows_to_unit_length(X := np.array([[3.0, -4.0], [0.0, 0.0]]))
    assert X.tolist() == [[0.6, -0.8], [0, 0]]


def test_fallback_is_named_and_strict_forbids_it(shipped, caplog):
    dataset = load_dataset(shipped("a9a", standin="tiny"))
    assert (dataset.name, dataset.requested, dataset.is_standin) == ("tiny", "a9a", True)
    (warning,) = caplog.records
    assert "using the stand-in tiny, not a9a" in warning.getMessage()
    assert identify(shipped("gisette")) == identify(shipped("gisette_standin"))
    for config in (shipped("gisette", strict=True), shipped("a9a")):
        with pytest.raises(UnreachableError, match="CUBIC_NEWTON_OFFLINE is set; save https"):
            load_dataset(config)


def test_the_built_in_mushrooms_are_libsvms_file_byte_for_byte(shipped, caplog):
    config = shipped("mushrooms", strict=True, test_fraction=0)
    data = load_dataset(config)
    lines = (
        f"{1 if label < 0 else 2} {''.join(f'{column + 1}:1 ' for column in row.indices)}\n"
        for label, row in zip(data.y_train, data.X_train, strict=True)
    )
    assert hashlib.sha256("".join(lines).encode()).hexdigest() == config.sha256 == data.checksum
    assert (data.name, data.is_standin, set(data.X_train.data), caplog.records) == (
        "mushrooms",
        False,
        {1},
        [],
    )


def test_the_built_in_mushrooms_are_split_as_the_file_is(shipped, real_data):
    built_in = load_dataset(shipped("mushrooms"))
    assert fingerprint(built_in) == fingerprint(downloaded := real_data("mushrooms"))
    assert (built_in.source, downloaded.source) == ("built in", "LIBSVM")


@pytest.fixture
def gisette_slice(gisette_standin, server, shipped):
    """Serve a few rows under the upstream names, and return settings that expect just those."""
    settings = {
        "uci": None,
    }
    for prefix, name, X, y in [
        ("", "gisette_scale.bz2", gisette_standin.X_train[:10], gisette_standin.y_train[:10]),
        ("test_", "gisette_scale.t.bz2", gisette_standin.X_test[:6], gisette_standin.y_test[:6]),
    ]:
        assert getattr(shipped("gisette"), f"{prefix}url").endswith(f"/binary/{name}")
        server.files[f"/{name}"] = bz2.compress(b"".join(upstream_lines(X, y)), 1)
        settings[f"{prefix}url"] = f"{server.url}/{name}"
        settings[f"{prefix}class_counts"] = [int((y < 0).sum()), int((y > 0).sum())]
    return settings


def test_gisette_from_upstream_format_files(gisette_slice, gisette_standin, shipped):
    dataset = load_dataset(shipped("gisette", **gisette_slice))
    assert (dataset.name, dataset.is_standin) == ("gisette", False)
    np.testing.assert_allclose(dataset.X_train.toarray(), gisette_standin.X_train[:10], rtol=5e-6)
    np.testing.assert_allclose(dataset.X_test.toarray(), gisette_standin.X_test[:6], rtol=5e-6)
    assert dataset.y_train.tolist() == gisette_standin.y_train[:10].tolist()
    assert dataset.y_test.tolist() == gisette_standin.y_test[:6].tolist()


@pytest.mark.parametrize(
    ("expected", "cause"),
    [
        ({"class_counts": [3000, 3000]}, "gisette_scale.bz2: 10 rows .* but gisette has 6000"),
        ({"test_class_counts": [6]}, "gisette_scale.t.bz2: 6 rows with class counts"),
        ({"n_features": 5001}, "5000 columns, but gisette has 5001"),
    ],
)
def test_gisette_of_the_wrong_form_never_falls_back(expected, cause, gisette_slice, shipped):
    with pytest.raises(IntegrityError, match=cause):
        load_dataset(shipped("gisette", **gisette_slice | expected))


def test_a_missing_file_does_not_hide_a_bad_one(gisette_slice, server, shipped):
    del server.files["/gisette_scale.bz2"]
    assert identify(shipped("gisette", **gisette_slice))[0] == "gisette_standin"
    with pytest.raises(IntegrityError):
        identify(shipped("gisette", **gisette_slice, test_sha256="0" * 64))
