"""Optimise the task graphs of Dask's collections to read less, while keeping their rows in one order.

A shuffle, as in `merge` or `set_index`, leaves the rows of a partition in the order in which they arrived.
So two collections list their rows alike only if their graphs share the very same shuffles.
"""

from typing import Any

from dask.delayed import Delayed

# The prefixes of the keys of such shuffles' outputs. Dask's third kind of shuffle, "tasks", has a fixed
# order.
SHUFFLE_KEYS = ("diskshuffle-", "p2pshuffle-", "hashjoinp2p-")
# The prefixes of the keys of their inputs. After `persist()` only the outputs remain, in a fixed order.
TRANSFER_KEYS = ("shuffle-partition-", "shuffle-transfer-", "hash-join-transfer-")

# For each block of rows, the chunks that lie side by side in it.
Chunks = list[list[Delayed]]


def is_frame(collection: Any) -> bool:
    """Return whether a Dask collection is a frame or a series, and not an array."""
    return not hasattr(type(collection), "chunks")


def chunks_in_one_order(collections: list[Any]) -> list[Chunks]:
    """Return each collection's chunks. Frames read only the columns in use, unless that splits a shuffle."""
    frames = iter(_simplified_together([each for each in collections if is_frame(each)]))
    chunks = [_chunks(next(frames) if is_frame(each) else each) for each in collections]
    if len(set(map(shuffles, chunks))) > 1:
        return list(map(_chunks, collections))
    return chunks


def shuffles(chunks: Chunks) -> frozenset[str]:
    """Return the names of the shuffles that decide the order of these rows."""
    keys = chunks[0][0].__dask_graph__() if chunks else ()  # The chunks of a collection share its graph.
    names = {str(key[0]) for key in keys if isinstance(key, tuple)}
    is_pending = any(name.startswith(TRANSFER_KEYS) for name in names)
    return frozenset(name for name in names if is_pending and name.startswith(SHUFFLE_KEYS))


def _chunks(collection: Any) -> Chunks:
    """Return the chunks that lie side by side in each block of rows, with the graph as it stands."""
    chunks = collection.to_delayed(optimize_graph=False)
    return [[part] for part in chunks] if is_frame(collection) else chunks.reshape(len(chunks), -1).tolist()


def _simplified_together(frames: list[Any]) -> list[Any]:
    """Push the choice of columns down to the source, as for one result that needs all these frames.

    Unlike `optimize`, this keeps the partitions, and copies no task that the frames share.
    """
    if not frames:
        return []
    joint = frames[0].map_partitions(_first, *frames[1:], meta=frames[0]._meta, clear_divisions=True)
    return [type(frame)(expr) for frame, expr in zip(frames, joint.simplify().expr.args, strict=True)]


def _first(partition: Any, *_: Any) -> Any:
    return partition
