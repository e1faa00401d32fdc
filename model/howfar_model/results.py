"""What builds and queries return."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from howfar_model.display import info_html

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

READING_LOG = logging.getLogger("howfar.reading")


def _log(warnings: tuple[str, ...]) -> None:
    for warning in warnings:
        READING_LOG.warning("howfar: %s", warning)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a build understood its input."""

    format: str
    """Such as "dimacs", "csv" or "networkx"."""
    columns: str = ""
    """Where the ends and the weights came from, in words."""
    direction: str = ""
    """Why the graph is directed or undirected, in words."""
    weights: str = "integer"
    """"integer", "float" or "none"."""
    components: int = 0
    loops: int = 0
    """Loops that were dropped."""
    parallel_edges: int = 0
    """Parallel edges that were dropped for a lighter or equal one."""
    warnings: tuple[str, ...] = ()
    left_out: dict[str, int] = field(default_factory=dict, hash=False)
    """What else the input had and the graph has not, in words, with how many."""

    def log_warnings(self) -> None:
        """Log each warning to `howfar.reading`. Unless logging is set up, that is standard error."""
        _log(self.warnings)


@dataclass(frozen=True, kw_only=True)
class UpdateReport:
    """What an update did. It counts edges, or on a map pairs of consecutive nodes, in each direction."""

    changed: int = 0
    """Those that stay, with another weight or speed."""
    added: int = 0
    """On a map, those that were reopened."""
    removed: int = 0
    """On a map, those that were closed."""
    new_vertices: int = 0
    unmatched: int = 0
    """Rows that name no road, and edges that were to be removed but are not there."""
    first_unmatched: tuple[str, ...] = ()
    """The first few of those, in words."""
    reset: bool = False
    """Whether it started from the graph as built. The counts are then against that."""
    rebuilt: bool = False
    """Whether it took the slow way, and built the index afresh."""
    warnings: tuple[str, ...] = ()

    def log_warnings(self) -> None:
        """Log each warning to `howfar.reading`. Unless logging is set up, that is standard error."""
        _log(self.warnings)


@dataclass(frozen=True, kw_only=True)
class Info:
    """What an oracle is, and what it guarantees."""

    method: str
    k: int | None
    epsilon: float | None
    levels: int | None
    """Levels in the bunches: k, or more with `compact`. None for a method without levels."""
    directed: bool
    id_type: str
    """"int" or "string"."""
    strategies: dict[str, float]
    """Each strategy on offer, with the stretch that it guarantees."""
    strategy: str
    """The default strategy."""
    stretch: float
    """The default strategy's guarantee: true <= answer <= stretch * true."""
    vertices: int
    edges: int
    shards: int
    entries: int
    """Bunch or label entries, over all vertices."""
    bytes: int
    """The generation's size on disk."""
    generation: str
    paths: bool
    """Whether `path` works."""
    seed: int
    created: str
    """When the build ended, in ISO 8601 and UTC."""
    reading: Reading
    parts: dict[str, int] = field(default_factory=dict)
    """Bytes by column, by common array and by file of the graph."""
    notes: tuple[str, ...] = ()
    """What was chosen and why."""
    compact: bool = False
    """Whether the labels are of the compact kind."""
    measures: tuple[str, ...] = ()
    """The names of the two sums, if there is a second. Routes are shortest by the first."""
    coordinates: bool = False
    """Whether it takes Points."""
    profile: str | None = None
    """For a map: how its roads are travelled, such as "car"."""
    vehicle: dict[str, float] = field(default_factory=dict, hash=False)
    """For a map: the metres and tonnes that the build was given, in place of its profile's."""
    avoid: tuple[str, ...] = ()
    """For a map: which of "ferry", "motorway" and "toll" its routes keep off."""
    credit: str | None = None
    """For a map: whom its data must be credited to."""
    map_date: str | None = None
    """For a map: when its data was current."""
    map_checksum: str | None = None
    """For a map: the SHA-256 of its file, uncompressed. None for an oracle that an older release built."""
    measured_mean_stretch: float | None = None
    """The default strategy's answer over the true distance, on a seeded sample of pairs. It is no guarantee.

    None for an exact oracle, and for one that an older release built.
    """
    measured_p99_stretch: float | None = None
    """The 99th percentile of the same."""
    graph: bool = False
    """Whether the store keeps its graph."""
    update: UpdateReport | None = None
    """What the update that made this generation did. None if a build made it."""
    live: bool = False
    """Whether it takes updates quickly, as the methods separators and search do."""

    @property
    def traveller(self) -> str:
        """For a map, in words: "truck, weight=18, avoiding toll"."""
        sizes = (f"{name}={size:g}" for name, size in self.vehicle.items())
        avoiding = [f"avoiding {' and '.join(self.avoid)}"] * bool(self.avoid)
        return ", ".join([self.profile or "", *sizes, *avoiding])

    def _repr_html_(self) -> str:
        return info_html(self, "howfar.Info")

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values."""
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Info:
        """The inverse of `to_dict`."""
        reading = Reading(**{**fields["reading"], "warnings": tuple(fields["reading"]["warnings"])})
        lists = {name: tuple(fields.get(name, ())) for name in ("notes", "measures", "avoid")}
        if update := fields.get("update"):
            texts = {name: tuple(update[name]) for name in ("first_unmatched", "warnings")}
            update = UpdateReport(**{**update, **texts})
        return cls(**{**fields, "reading": reading, "update": update, **lists})


@dataclass(frozen=True)
class Path:
    """A route without loops, whose edges sum to `length`."""

    vertices: list[int] | list[str]
    """On a map, the junctions that it passes."""
    length: float
    """By the measure that routes are shortest by, which on a map is the duration."""
    coordinates: NDArray[np.float64] | None = field(default=None, compare=False, repr=False)
    """Its line, as rows of longitude and latitude, if the oracle has coordinates."""
    measures: dict[str, float] = field(default_factory=dict, compare=False, repr=False)
    """The sum of each of `info.measures` along it."""

    @property
    def ids(self) -> NDArray[Any]:
        """`vertices` as an array, which is much quicker where there are many paths."""
        held: NDArray[Any] | list[int] = vars(self)["vertices"]
        if not isinstance(held, list):
            return held
        from howfar_model.queries import as_ids  # numpy, which the command starts without

        return as_ids(held)

    @property
    def nodes(self) -> list[int] | None:
        """On a map, OpenStreetMap's id of every node that it passes."""
        return self._passed("nodes")

    @property
    def ways(self) -> list[int] | None:
        """On a map, OpenStreetMap's id of each way that it follows, in turn."""
        return self._passed("ways")

    def _passed(self, kind: str) -> list[int] | None:
        held = vars(self)
        if kind not in held and held.get("_map_ids"):
            lazy, position = held["_map_ids"]
            held[kind] = lazy.of(position, kind)
        return held.get(kind)

    def __getstate__(self) -> dict[str, Any]:
        """The ids travel, and not the store that they would be read from."""
        return {**vars(self), "nodes": self.nodes, "ways": self.ways, "_map_ids": None}


def _listed(path: Path) -> Any:
    held = vars(path)
    if hasattr(held["vertices"], "tolist"):
        held["vertices"] = held["vertices"].tolist()
    return held["vertices"]


# The field may be given an array, and is listed only when it is read: that costs more than finding the route.
Path.vertices = property(_listed, lambda path, given: vars(path).update(vertices=given))  # type: ignore[assignment]


class Progress(NamedTuple):
    """How far a build has come in its current stage. `total` is 0 when it is not known."""

    stage: str
    done: int = 0
    total: int = 0


OnProgress = Callable[[Progress], None]
