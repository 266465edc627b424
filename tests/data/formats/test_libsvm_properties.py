"""The reader against independent oracles: Python's float, scikit-learn, and a naive parser."""

import bz2
import gzip
import lzma
import math
import random
import re
import warnings
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from cubic_newton.data import FormatError, load_libsvm
from cubic_newton.data.formats import libsvm_lines, text

HARD = """
0 -0 -0.0 0e999 0.1 0.3 1e22 1e23 8.5e22 1e-22 1e-23 9007199254740992 9007199254740993 9007199254740995
9007199254740993.0000000000000000000000001 9007199254740992.9999999999999999999999999 9999999999999999999
18446744073709551615 18446744073709551616 1.7976931348623157e308 1.7976931348623158e308 1e308 1e289 1e290
9999999999999999999e289 2.2250738585072014e-308 2.2250738585072011e-308 1e-307 1e-308 4.9e-324 1e-999
2.4703282292062327e-324 2.4703282292062328e-324 1e-99999999999999999999 1e0000000000000000000001
0.500000000000000166533453693773481063544750213623046875 0.99999999999999994448884876874217
7.3177701707893310e15
""".split()  # noqa: SIM905


def random_doubles(rng, count):
    doubles = np.frombuffer(rng.randbytes(8 * count), np.float64)
    return doubles[np.abs(doubles) < 1e308].tolist()


def hard_cases(rng):
    return [*HARD, "0." + "0" * 400 + "1e401", "1" + "0" * 400 + "e-400"]


def printed_doubles(rng):
    doubles = random_doubles(rng, 5000) + [rng.gauss(0, 1) for _ in range(5000)]
    return [format(x, style) for x in doubles for style in ("", ".6g", ".16g", ".18e", ".25g")]


def random_digits(rng):
    spellings = []
    for _ in range(40_000):
        digits = str(rng.randrange(10 ** rng.randint(1, 24)))
        point = rng.randint(0, len(digits))
        exponent = rng.choice([rng.randint(-25, 25), rng.randint(-345, 280)])
        spellings.append(f"{rng.choice(['', '-', '+'])}{digits[:point]}.{digits[point:]}e{exponent}")
    return spellings


def near_ties(rng):
    spellings = []
    with localcontext(prec=800):
        for x in random_doubles(rng, 3000) + [float(rng.randrange(2**50, 2**63)) for _ in range(3000)]:
            tie = (Decimal(x) + Decimal(math.nextafter(x, math.inf))) / 2
            spellings += [str(tie), *(f"{tie:.{digits}e}" for digits in (16, 17, 18, 19, 20, 30))]
    return spellings


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("make", [hard_cases, printed_doubles, random_digits, near_ties])
def test_values_have_the_bits_of_pythons_float(make, mark, write):
    spellings = ["0.5", *make(random.Random(0))]
    X, _ = load_libsvm(write("".join(f"1 1:{spelling}\n" for spelling in spellings).replace(".", mark)))
    wrong = [s for s, value in zip(spellings, X.data.tolist(), strict=True) if value.hex() != float(s).hex()]
    assert wrong == []


@pytest.mark.quick
def test_labels_have_the_bits_of_pythons_float(write):
    _, y = load_libsvm(write("".join(f"{spelling} 1:1\n" for spelling in HARD)))
    assert y.tobytes() == np.array([float(spelling) for spelling in HARD]).tobytes()


def test_plain_lines_stay_on_the_compiled_path(write, monkeypatch):
    monkeypatch.delattr(libsvm_lines, "parse_line")
    X, _ = load_libsvm(write("# note\n\n+1\tqid:3 2:-1.5E-3 1:9007199254740993 # note\r\n"))
    assert X.toarray().tolist() == [[9007199254740992, -0.0015]]


@pytest.mark.parametrize("seed", range(40))
def test_round_trip_in_any_style(seed, write, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(text, "BLOCK_BYTES", rng.choice([13, 256, 2**20]))
    n_rows, width, base = rng.randint(1, 30), rng.randint(1, 40), rng.randint(0, 1)
    expected, labels, written = np.zeros((n_rows, width)), random_doubles(rng, 2 * n_rows + 5)[:n_rows], ""
    for row, label in enumerate(labels):
        columns = rng.sample(range(width), width if row == 0 else rng.randint(0, width))
        tokens = [repr(label)]
        for column in sorted(columns) if rng.random() < 0.5 else columns:
            expected[row, column] = value = rng.choice([1.0, rng.gauss(0, 1), 10 ** rng.uniform(-323, 308)])
            tokens.append(f"{column + base}:{value!r}")
        written += rng.choice([" ", "\t", "  ", "\xa0"]).join(tokens) + rng.choice(["", " ", " # é 1:2"])
        written += rng.choice(["\n", "\r\n", "\r", "\n\n"])
    pack = rng.choice([bytes, gzip.compress, bz2.compress, lzma.compress])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    X, y = load_libsvm(write(pack(written.encode(encoding))), zero_based=base == 0)
    assert X.has_canonical_format
    assert X.toarray().tolist() == expected.tolist()
    assert y.tolist() == labels


@pytest.mark.parametrize("zero_based", [False, True])
def test_agrees_with_scikit_learn_over_several_blocks(zero_based, tmp_path):
    rng = np.random.default_rng(0)
    path = str(tmp_path / "data.svm")
    original = sparse.csr_matrix(rng.normal(size=(1000, 300)) * (rng.random((1000, 300)) < 0.4))
    dump_svmlight_file(original, rng.integers(3, size=1000), path, zero_based=zero_based, comment="note")
    (X, y), (X_peer, y_peer) = load_libsvm(path, zero_based=zero_based), load_svmlight_file(path)
    assert X.shape == X_peer.shape
    assert (X_peer != X).nnz == 0
    assert y.tolist() == y_peer.tolist()


def naive_rows(content):
    """The strict format, in the plainest Python. None if the content is anything else."""
    rows = []
    try:
        for line in content.splitlines():
            if tokens := line.partition(b"#")[0].split():
                pairs = [token.split(b":") for token in tokens[1:] if not re.fullmatch(rb"qid:\d+", token)]
                row = {int(index): float(value) for index, value in pairs}
                label = float(tokens[0])
                if len(row) < len(pairs) or not all(map(math.isfinite, [label, *row.values()])):
                    return None
                if not all(index.isdigit() and int(index) <= 10**9 for index, _ in pairs):
                    return None
                rows.append((label, row))
    except ValueError:
        return None
    return rows or None


def outcome(path):
    try:
        with warnings.catch_warnings(action="ignore"):
            X, y = load_libsvm(path, zero_based=True)
    except FormatError as error:
        return str(error)
    X.check_format(full_check=True)
    rows = zip(np.split(X.indices, X.indptr[1:-1]), np.split(X.data, X.indptr[1:-1]), strict=True)
    return [(label, dict(zip(*row, strict=True))) for label, row in zip(y, rows, strict=True)]


def test_fuzz(write, monkeypatch):
    """A damaged file reads the same with and without the compiled path, and as the naive parser has it."""
    rng = random.Random(0)
    sound = b"+1 qid:3 1:0.5 12:-2e-3 13:7\n-1 3:1.25 2:30 # note\n\n0 10:12345678901234567890.5\n"
    read = refused = 0
    for _ in range(1000):
        content = bytearray(sound)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(2, len(content))
            content[at : at + rng.randint(0, 2)] = rng.choices(
                b"0123456789 :.,+-eEq#\t\r\n\xff", k=rng.randint(0, 2)
            )
        path = write(bytes(content))
        result = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(
                "cubic_newton.data.formats.scan.scan",
                lambda _, at, line, *rest: (at, line, 0, 0, True, False),
            )
            assert outcome(path) == result, content
        if expected := naive_rows(bytes(content)):
            read += 1
            assert result == expected, content
        elif isinstance(result, str):
            refused += 1
            assert result.startswith(str(path))
            assert result.isprintable()
    assert min(read, refused) > 200


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_cut_or_damaged_archive_is_never_misread(pack, write):
    packed = pack(b"1 1:0.5 2:3\n-1 2:0.25\n" * 5)
    expected = [(1, {1: 0.5, 2: 3}), (-1, {2: 0.25})] * 5
    for at in range(6, len(packed)):
        assert "the archive is cut short" in outcome(write(packed[:at]))
        result = outcome(write(packed[:at] + bytes([packed[at] ^ 4]) + packed[at + 1 :]))
        assert isinstance(result, str) or result == expected
