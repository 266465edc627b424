"""From a listing to training and test blocks on the workers."""

import warnings
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import DataError, IntegrityError
from cubic_newton.data.folder import parts
from cubic_newton.data.folder.listing import Listing, PartFile
from cubic_newton.data.part import Layout
from cubic_newton.data.reading import check_table_keys, libsvm_width
from cubic_newton.distributed.blocks import Blocks


class FolderRows(NamedTuple):
    """Each block is rows and their labels, as they are in the files."""

    train: Blocks
    test: Blocks | None
    layout: Layout


def read_folder(listing: Listing, config: DatasetConfig) -> FolderRows:
    files = listing.train + listing.test
    read = Blocks.of(files).map(parts.read, config).kept()
    surveys = {place: found for place, found in enumerate(read.gather(parts.survey)) if found}
    train = [place for place in surveys if place < len(listing.train)]
    test = [place for place in surveys if place >= len(listing.train)]
    if not train or (listing.test and not test):
        raise DataError(f"{config.test_path if train else listing.origin}: there is no part with any rows")
    if empty := [file.path for place, file in enumerate(files) if place not in surveys]:
        warnings.warn(
            f"{len(empty)} of {len(files)} parts have no rows; the first is {empty[0]}", stacklevel=2
        )
    layout, agreed = _agree({files[place]: found for place, found in surveys.items()}, config, listing.origin)
    for message in next((found.warnings for found in surveys.values() if found.warnings), []):
        warnings.warn(message, stacklevel=2)  # The other parts would say the same.

    def side(counts: dict[int, int], is_test: bool) -> Blocks:
        shares = [parts.Share((config.split_seed, place), count, is_test) for place, count in counts.items()]
        return read.only(list(counts)).map(parts.shaped, agreed, each=shares)

    sizes = {place: surveys[place].rows for place in train}
    held_out = _held_out(sizes, 0.0 if test else config.test_fraction, listing.origin)
    if test:
        return FolderRows(side(held_out, False), side(dict.fromkeys(test, 0), False), layout)
    tested = {place: count for place, count in held_out.items() if count}
    return FolderRows(side(held_out, False), side(tested, True) if tested else None, layout)


def _held_out(sizes: dict[int, int], fraction: float, origin: str) -> dict[int, int]:
    """Running totals are rounded, so that small parts too give their share."""
    totals = [round(fraction * rows) for rows in accumulate(sizes.values(), initial=0)]
    if totals[-1] == sum(sizes.values()):
        raise DataError(
            f"{origin}: dataset.test_fraction={fraction} leaves none of {totals[-1]} rows to train on"
        )
    return {place: after - before for place, (before, after) in zip(sizes, pairwise(totals), strict=True)}


def _agree(
    surveys: dict[PartFile, parts.Survey], config: DatasetConfig, origin: str
) -> tuple[Layout, parts.Agreement]:
    first_file = next(iter(surveys))
    first, layouts = surveys[first_file].layout, [found.layout for found in surveys.values()]
    for file, layout in zip(surveys, layouts, strict=True):
        if layout.kind != first.kind:
            raise DataError(f"{file.path}: this is {layout.kind}, but {first_file.path.name} is {first.kind}")
        if (layout.numeric, layout.label, layout.decimal) != (first.numeric, first.label, first.decimal):
            raise DataError(
                f"{file.path}: its columns, their order or their decimal mark are not those of "
                f"{first_file.path.name}"
            )
    check_table_keys(config, first, origin)
    base, width = min(layout.index_base for layout in layouts), max(found.width for found in surveys.values())
    if not first.names:
        width = libsvm_width(base, width - 1, origin)
    if config.n_features not in (None, width):
        raise IntegrityError(f"{origin}: {width} columns, but dataset.n_features is {config.n_features}")
    whole = replace(
        first,
        index_base=base,
        dropped_rows=sum(layout.dropped_rows for layout in layouts),
        original_labels={key: value for layout in layouts for key, value in layout.original_labels.items()},
    )
    has_text_labels = any(found.has_text_labels for found in surveys.values())
    return whole, parts.Agreement(base, width, has_text_labels, config.unit_rows)
