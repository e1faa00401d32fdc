"""Arguments and groups of options that several verbs share."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from howfar_model.errors import InvalidInputError

if TYPE_CHECKING:
    from howfar_cli.rows import Destination


def option(metavar: str, help: str, **settings: Any) -> Any:
    """An option that takes a value."""
    return Option(metavar=metavar, help=help, **settings)


OracleArgument = Annotated[
    str, Argument(metavar="ORACLE", help="A store's path, or grpc://HOST:PORT/NAME (grpcs:// with TLS).")
]
GraphArgument = Annotated[str, Argument(metavar="GRAPH", help="A graph file, or - for standard input.")]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Strategy = Annotated[
    str | None, option("S", "How to read the oracle. `howfar info` lists the choices, default first.")
]
Header = Annotated[
    bool | None,
    Option("--header/--no-header", help="Whether the first row names the columns.", show_default=False),
]
SourceColumn = Annotated[str | None, option("COL", "The column of first ends: a name, or a position from 1.")]
TargetColumn = Annotated[str | None, option("COL", "The column of second ends.")]
IdColumn = Annotated[str | None, option("COL", "The column of ids: a name, or a position from 1.")]
FromArgument = Annotated[
    str | None, Argument(metavar="[U]", help="The vertex to measure from, or a point: geo:LAT,LON.")
]
PairsFile = Annotated[str | None, option("FILE", "A table of pairs, or - for standard input.")]
MissingOption = Annotated[
    Literal["raise", "nan"], Option(help="Whether an unknown vertex is an error, or gives nan.")
]
SnapWithin = Annotated[
    float | None, option("METRES", "How far a point may be moved onto the graph. The default is 1000.", min=0)
]
Threads = Annotated[int | None, option("N", "Threads to answer with, on a store's path.", min=1)]
AsGeoJson = Annotated[bool, Option("--geojson", help="Print the result as GeoJSON, for a map viewer.")]
KeepColumns = Annotated[
    bool, Option("--keep-columns", help="Put all the columns of the file before each row's answer.")
]
_ROW_FORMATS = ("csv", "json", "parquet")


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a verb's rows go."""

    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="FILE", help="Write a file, such as a .csv, .json or .parquet."),
    ] = None
    json: AsJson = False

    @property
    def file(self) -> str | None:
        """None for standard output."""
        return None if self.output in ("", "-", "/dev/stdout") else self.output

    def format(self, known: Collection[str]) -> str:
        """The one that the file's name asks for. A name without a suffix gets CSV."""
        if self.file is None:
            return "json" if self.json else "csv"
        if (format := PurePath(self.file).suffix.lower()[1:] or "csv") not in known:
            raise InvalidInputError(
                f"cannot write this as .{format}. End the name of --output in one of .{', .'.join(known)}."
            )
        return format

    def destination(self, name: str, geojson: bool | None = None) -> "Destination":
        """JSON has the rows under `name`. `geojson` is that option, if the verb has it."""
        from howfar_cli.rows import Destination

        format = self.format(_ROW_FORMATS if geojson is None else (*_ROW_FORMATS, "geojson"))
        if geojson and self.json and self.file is None:
            raise InvalidInputError("--json and --geojson contradict each other. Give one of them.")
        if geojson and PurePath(self.file or "").suffix.lower() in (".csv", ".parquet"):
            raise InvalidInputError(
                f"--geojson cannot be written as .{format}. End the name of --output in .geojson."
            )
        return Destination(self.file, "geojson" if geojson else format, name, self.json)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a graph file."""

    format: Annotated[str | None, option("F", "The file's format, where its content does not tell.")] = None
    source: SourceColumn = None
    target: TargetColumn = None
    weight: Annotated[str | None, option("COL", "The column of weights. On a map: duration or length.")] = (
        None
    )
    also: Annotated[str | None, option("COL", "A second column to sum along the shortest routes.")] = None
    unweighted: Annotated[bool, Option("--unweighted", help="Give every edge weight 1.")] = False
    directed: Annotated[bool, Option("--directed", help="Each edge runs one way only.")] = False
    undirected: Annotated[bool, Option("--undirected", help="Each edge runs both ways.")] = False
    ids: Annotated[
        Literal["int", "string", "name"] | None,
        Option(help="The type of the vertex ids, or name to take the nodes' names."),
    ] = None
    header: Header = None
    coordinates: Annotated[
        str | None, option("FILE", "Where the vertices lie: a table of nodes, DIMACS .co or TNTP.")
    ] = None
    profile: Annotated[
        str | None,
        option("P", "Who travels on a map: car (the default), bike, foot, truck, or a profile's file."),
    ] = None
    vehicle: Annotated[
        str | None,
        option("NAME=N,...", "On a map: height, width and length in metres, weight and axle_load in tonnes."),
    ] = None
    avoid: Annotated[
        str | None, option("ROADS", "On a map: any of toll, motorway and ferry, with commas.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The same choices, as keywords of a build."""
        return {**vars(self), "directed": self.directed or None}


Within = Annotated[float | None, option("D", "Answer inf beyond D. A search stops there.", min=0)]


@dataclass(frozen=True, kw_only=True)
class Asking:
    """The keywords of a query."""

    strategy: Strategy = None
    measure: Annotated[
        list[str] | None,
        option("NAME", "Which sum to give. `howfar info` lists them. `query` takes several."),
    ] = None
    missing: MissingOption = "raise"
    threads: Threads = None

    def measures(self, known: Collection[str]) -> list[str]:
        """Those that were asked for, one at a time or with commas between them."""
        names = (
            name for each in self.measure or () for name in ([each] if each in known else each.split(","))
        )
        return list(dict.fromkeys(names))

    def keywords(self, **instead: Any) -> dict[str, Any]:
        """Those that were given. A verb that takes several measures gives its own `measure`."""
        if "measure" not in instead and len(self.measure or ()) > 1:
            raise InvalidInputError("this verb takes one measure. Run it once for each.")
        given = {**vars(self), "measure": self.measure[0] if self.measure else None, **instead}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Access:
    """How to reach a server. A token is never an argument, which other users could read."""

    token_file: Annotated[
        str | None, option("FILE", "A bearer token. Or set HOWFAR_TOKEN, or HOWFAR_TOKEN_FILE.")
    ] = None
    ca: Annotated[str | None, option("FILE", "Who signed the server's certificate. Or set HOWFAR_CA.")] = None
    cert: Annotated[
        str | None, option("FILE", "A certificate for mutual TLS. Or set HOWFAR_CLIENT_CERT.")
    ] = None
    key: Annotated[str | None, option("FILE", "Its private key. Or set HOWFAR_CLIENT_KEY.")] = None
    timeout: Annotated[float, option("SECONDS", "How long to wait for each reply of a server.")] = 30.0
