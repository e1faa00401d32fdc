"""Speeds for a map as the batches of an upload, and back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from howfar_model.directions import BACKWARD, BOTH, FORWARD
from howfar_model.errors import InvalidInputError
from howfar_model.speeds import SpeedColumn, Speeds
from howfar_proto.arrays import get_array, put_array
from howfar_proto.v1.build_pb2 import SpeedBatch

_ROW_BYTES = 24


def speed_batches(speeds: Speeds, size: int) -> Iterator[SpeedBatch]:
    """At least one batch, each of at most about `size` bytes."""
    step = size // _ROW_BYTES
    for start in range(0, max(1, len(speeds.ids)), step):
        batch, rows = SpeedBatch(warnings=() if start else speeds.warnings), slice(start, start + step)
        put_array(batch, "ids", speeds.ids[rows])
        put_array(batch, "kmh", speeds.kmh[rows])
        if speeds.to_nodes is not None:
            put_array(batch, "to_nodes", speeds.to_nodes[rows])
        if speeds.directions is not None:
            batch.directions = speeds.directions[rows].tobytes()
        yield batch


def speeds_of(batches: Iterable[SpeedBatch], *, closing: bool) -> Speeds:
    """The rows of all batches, checked. With `closing`, they only name roads, whose speed is 0."""
    some = list(batches)
    of_nodes = any(batch.to_nodes for batch in some)
    for number, batch in enumerate(some, 1):
        rows = len(batch.ids)
        if not (
            (closing or len(batch.kmh) == rows)
            and len(batch.to_nodes) == rows * of_nodes
            and len(batch.directions) in (0, rows * (not of_nodes))
            and set(batch.directions) <= {FORWARD, BACKWARD, BOTH}
        ):
            raise InvalidInputError(
                f"speed batch {number} has {rows:,} ids. Give a speed for each, and either a second node "
                "for each in every batch, or for ways a direction from 1 to 3 for each or for none."
            )
    ids, to_nodes, kmh = (
        np.concatenate([get_array(batch, name) for batch in some]) for name in ("ids", "to_nodes", "kmh")
    )
    speeds = SpeedColumn()
    speeds.add(np.zeros(len(ids)) if closing else kmh, lambda at: f"the row at position {at:,}")
    if of_nodes:
        return Speeds(ids, to_nodes, None, speeds.whole(), tuple(some[0].warnings))
    directions = b"".join(batch.directions or bytes([BOTH]) * len(batch.ids) for batch in some)
    return Speeds(ids, None, np.frombuffer(directions, np.uint8), speeds.whole(), tuple(some[0].warnings))
