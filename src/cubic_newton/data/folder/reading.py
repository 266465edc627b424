"""From a listing to training and test blocks on the workers."""

import warnings
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import DataError, IntegrityError, all_dropped
from cubic_newton.data.folder import parts
from cubic_newton.data.folder.listing import Listing, PartFile
from cubic_newton.data.reading import check_table_keys, libsvm_width
from cubic_newton.data.schema import Schema
from cubic_newton.data.tables.conversion import refuse_doubt
from cubic_newton.distributed.blocks import Blocks


class FolderRows(NamedTuple):
    """Each block is rows and the numbers of their labels in the schema."""

    train: Blocks
    test: Blocks | None
    schema: Schema


def read_folder(listing: Listing, config: DatasetConfig) -> FolderRows:
    files = listing.train + listing.test
    alone = (
        Blocks.of([file]).map(parts.read, config, None).gather(parts.survey)[0] for file in listing.train
    )
    first = next(filter(None, alone), None)

    def read_all(config: DatasetConfig) -> tuple[Blocks, dict[int, parts.Survey]]:
        read = Blocks.of(files).map(parts.read, config, first and first.schema).kept()
        return read, {place: found for place, found in enumerate(read.gather(parts.survey)) if found}

    read, surveys = read_all(config)
    decimal = _decimal({files[place]: found for place, found in surveys.items()})
    if decimal == "," and any(found.doubt and not found.decimal for found in surveys.values()):
        read, surveys = read_all(replace(config, decimal=decimal))
    train = [place for place in surveys if place < len(listing.train)]
    test = [place for place in surveys if place >= len(listing.train)]
    if not first or (listing.test and not test):
        raise DataError(f"{config.test_path if train else listing.origin}: there is no part with any rows")
    if empty := [file.path for place, file in enumerate(files) if place not in surveys]:
        warnings.warn(
            f"{len(empty)} of {len(files)} parts have no rows; the first is {empty[0]}", stacklevel=2
        )
    by_file = {files[place]: found for place, found in surveys.items()}
    schema, width = _agree(by_file, replace(first.schema, decimal=decimal), config, listing.origin)
    for message in next(filter(None, (found.warnings for found in [first, *surveys.values()])), []):
        warnings.warn(message, stacklevel=2)  # The other parts would say the same.
    for places in filter(None, (train, test)):
        if not any(surveys[place].shape[0] for place in places):
            raise all_dropped(str(files[places[0]].path.parent))

    def side(counts: dict[int, int], is_test: bool) -> Blocks:
        shares = [parts.Share((config.split_seed, place), count, is_test) for place, count in counts.items()]
        return read.only(list(counts)).map(parts.shaped, schema, width, config.unit_rows, each=shares)

    sizes = {place: surveys[place].shape[0] for place in train}
    held_out = _held_out(sizes, 0.0 if test else config.test_fraction, listing.origin)
    if test:
        return FolderRows(side(held_out, False), side(dict.fromkeys(test, 0), False), schema)
    tested = {place: count for place, count in held_out.items() if count}
    return FolderRows(side(held_out, False), side(tested, True) if tested else None, schema)


def _held_out(sizes: dict[int, int], fraction: float, origin: str) -> dict[int, int]:
    """Running totals are rounded, so that small parts too give their share."""
    totals = [round(fraction * rows) for rows in accumulate(sizes.values(), initial=0)]
    if totals[-1] == sum(sizes.values()):
        raise DataError(
            f"{origin}: dataset.test_fraction={fraction} leaves none of {totals[-1]} rows to train on"
        )
    return {place: after - before for place, (before, after) in zip(sizes, pairwise(totals), strict=True)}


def _decimal(surveys: dict[PartFile, parts.Survey]) -> str:
    """The decimal mark of numbers that are stored as text. Any part may settle it for all."""
    marks = {found.decimal: file.path for file, found in surveys.items() if found.decimal}
    if len(marks) > 1:
        raise DataError(f"{marks[',']}: it has decimal commas, but {marks['.'].name} has decimal points")
    for file, found in surveys.items():
        if found.doubt and not marks:
            refuse_doubt(str(file.path), found.doubt)
    return next(iter(marks), ".")


def _agree(
    surveys: dict[PartFile, parts.Survey], schema: Schema, config: DatasetConfig, origin: str
) -> tuple[Schema, int]:
    """Complete the first part's schema with what only all the parts can tell, and find the width."""
    for file, found in surveys.items():
        if (kind := found.schema.kind) != schema.kind:
            raise DataError(
                f"{file.path}: this is {kind}, but {next(iter(surveys)).path.name} is {schema.kind}"
            )
    check_table_keys(config, schema, origin)
    schema.index_base = min(found.schema.index_base for found in surveys.values())
    schema.dropped_rows = sum(found.dropped_rows for found in surveys.values())
    schema.decide_labels([found.labels for found in surveys.values()], origin)
    width = max(found.shape[1] for found in surveys.values())
    width = width if schema.names else libsvm_width(schema.index_base, width - 1, origin)
    if config.n_features not in (None, width):
        raise IntegrityError(f"{origin}: {width} columns, but dataset.n_features is {config.n_features}")
    return schema, width
