"""The Python client of a howfar server.

with Client("127.0.0.1:50051") as client:
    client.oracle("ny").distances([1, 2], [30, 40])
"""

from howfar_client.blocking import Client, RemoteOracle
from howfar_client.client import AsyncClient
from howfar_client.oracle import AsyncRemoteOracle
from howfar_model.analysis import Loads
from howfar_model.errors import (
    BuildCancelledError,
    DamagedStoreError,
    DeadlineError,
    GenerationGoneError,
    HowfarError,
    InvalidInputError,
    LimitError,
    OverloadedError,
    PermissionDeniedError,
    StoreBusyError,
    UnauthenticatedError,
    UnavailableError,
    UnknownBuildError,
    UnknownOracleError,
    UnknownVertexError,
    UnplacedPointError,
)
from howfar_model.points import Points, Snapped
from howfar_model.results import Info, Path, Progress, Reading, UpdateReport

__all__ = [
    "AsyncClient",
    "AsyncRemoteOracle",
    "BuildCancelledError",
    "Client",
    "DamagedStoreError",
    "DeadlineError",
    "GenerationGoneError",
    "HowfarError",
    "Info",
    "InvalidInputError",
    "LimitError",
    "Loads",
    "OverloadedError",
    "Path",
    "PermissionDeniedError",
    "Points",
    "Progress",
    "Reading",
    "RemoteOracle",
    "Snapped",
    "StoreBusyError",
    "UnauthenticatedError",
    "UnavailableError",
    "UnknownBuildError",
    "UnknownOracleError",
    "UnknownVertexError",
    "UnplacedPointError",
    "UpdateReport",
]
