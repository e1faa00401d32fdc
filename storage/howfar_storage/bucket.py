"""Object storage, through obstore: its credentials, its timeouts, and its errors as howfar's."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import botocore.exceptions
import botocore.session
from obstore import exceptions
from obstore.store import from_url

from howfar_model.errors import (
    HowfarError,
    InvalidInputError,
    PermissionDeniedError,
    StoreBusyError,
    UnavailableError,
)
from howfar_storage.transfer import CHUNK, Chunks

if TYPE_CHECKING:
    from obstore import ObjectMeta, UpdateVersion
    from obstore.store import ObjectStore

_PART = 8 * 2**20
_MOST_PARTS = 9000  # S3 takes 10,000
_PARTS_AT_ONCE = 6
_RETRIES = {"max_retries": 5, "retry_timeout": timedelta(seconds=30)}
_AWS_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}


class Bucket:
    """The objects under a URL. A missing one is a FileNotFoundError."""

    def __init__(self, url: str) -> None:
        if re.match(r"[^/]*//([^/]*:.*@|.*\?)", url):  # which every message and log would repeat
            raise InvalidInputError(
                "a bucket's URL takes no password and no query. Give credentials in the environment."
            )
        self.url = url.rstrip("/")
        # A download may take any time, so long as bytes keep coming.
        self._client = self._connect(timeout="30d", read_timeout="20s")

    @cached_property
    def _uploader(self) -> ObjectStore:
        """Nothing comes back while a part goes up, so silence is no sign of a fault."""
        return self._connect(timeout="10min")

    def _connect(self, **timeouts: str) -> ObjectStore:
        # Plain HTTP is used only where the user has given such an endpoint.
        options: dict[str, Any] = {"client_options": {"allow_http": True, **timeouts}}
        try:
            if self.url.lower().startswith("s3"):
                options |= _aws_profile()
            return from_url(self.url, retry_config=_RETRIES, **options)  # type: ignore[call-overload,no-any-return]
        except (exceptions.BaseError, botocore.exceptions.BotoCoreError, ValueError) as error:
            raise InvalidInputError(f"cannot use {self.url}: {_cause(error)}.") from error

    def folders(self) -> list[str]:
        """The names of the folders directly under the URL."""
        with self._errors("list"):
            try:
                return _last_names(self._client.list_with_delimiter()["common_prefixes"])
            except exceptions.InvalidPathError:
                # One folder named "..", "." or "" fails the whole listing. They all sort before "0".
                paths = [each["path"] for each in self._client.list(offset="0").collect()]
        return sorted({path.partition("/")[0] for path in paths if "/" in path})

    def objects(self, folder: str) -> dict[str, ObjectMeta]:
        """The objects directly in a folder, by name."""
        with self._errors("list"):
            listing = self._client.list_with_delimiter(folder or None)["objects"]
        return dict(zip(_last_names([each["path"] for each in listing]), listing, strict=True))

    def get(self, path: str) -> tuple[bytes, UpdateVersion]:
        with self._errors("read"):
            reply = self._client.get(path)
            version: UpdateVersion = {"e_tag": reply.meta["e_tag"] or ""}
            if reply.meta["version"]:
                version["version"] = reply.meta["version"]
            return bytes(reply.bytes()), version

    def stream(self, path: str, offset: int) -> Chunks:
        with self._errors("read"):
            if offset and offset >= self._client.head(path)["size"]:
                return
            reply = self._client.get(path, options={"range": {"offset": offset}} if offset else None)
            yield from (memoryview(chunk) for chunk in reply.stream(CHUNK))

    def put(self, path: str, content: bytes) -> None:
        with self._errors("write to"):
            self._client.put(path, content, use_multipart=False)

    def replace(self, path: str, content: bytes, version: UpdateVersion | None) -> None:
        """Write only over this version of an object, or with None only where there is none."""
        with self._errors("write to"):
            try:
                self._client.put(path, content, mode=version or "create")
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError, FileNotFoundError):
                raise StoreBusyError(f"another copy is changing {self.url}. Wait for that to end.") from None

    def upload(self, path: str, chunks: Chunks, size: int) -> None:
        """The object appears whole, or not at all if `chunks` raises."""
        raised: list[Exception] = []

        def watched() -> Chunks:
            try:
                yield from chunks
            except Exception as error:
                raised.append(error)  # obstore would report it as a fault of its own
                raise

        content = watched() if size > _PART else b"".join(chunks)
        try:
            with self._errors("write to"):
                part = max(_PART, size // _MOST_PARTS)
                self._uploader.put(path, content, chunk_size=part, max_concurrency=_PARTS_AT_ONCE)
        except Exception:
            if raised:
                raise raised[0] from None
            raise

    def delete(self, paths: Sequence[str]) -> None:
        if paths:
            with contextlib.suppress(FileNotFoundError), self._errors("delete from"):
                self._client.delete(paths)

    @contextlib.contextmanager
    def _errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (exceptions.BaseError, OSError, ValueError) as error:
            if isinstance(error, HowfarError):
                raise
            message = f"cannot {verb} {self.url}: {_cause(error)}."
            if re.search("NoSuchBucket|ContainerNotFound", str(error)):
                raise InvalidInputError(f"{message} Make the bucket first.") from error
            if isinstance(error, FileNotFoundError):
                raise
            if re.search("401 Unauthorized|403 Forbidden", str(error)):
                raise PermissionDeniedError(f"{message} Check the credentials and their rights.") from error
            raise UnavailableError(f"{message} Check the endpoint and the credentials.") from error


def _last_names(paths: Sequence[str]) -> list[str]:
    return [path.rpartition("/")[2] for path in paths]


def _cause(error: Exception) -> str:
    """The server's own words if it had any, or else the first line. A URL's query may hold a signature."""
    said = re.search(r"<Message>([^<\n]+)", str(error))
    return re.sub(r"\?\S+", "", said[1] if said else str(error).partition("\n")[0]).rstrip(". ")


def _aws_profile() -> dict[str, Any]:
    """obstore knows AWS's variables and the roles of machines and pods, but not its files of profiles."""
    files = (os.path.expanduser(os.environ.get(name, default)) for name, default in _AWS_FILES.items())
    if "AWS_ACCESS_KEY_ID" in os.environ or not any(map(os.path.isfile, files)):
        return {}
    session = botocore.session.Session()
    if (credentials := session.get_credentials()) is None:
        return {}

    def provide() -> dict[str, Any]:
        key, secret, token, *_ = credentials.get_frozen_credentials()
        expiry = datetime.now(UTC) + timedelta(minutes=10)  # botocore renews them sooner than that
        return {"access_key_id": key, "secret_access_key": secret, "token": token, "expires_at": expiry}

    profile = session.get_scoped_config()
    config = {
        key: profile[name]
        for key, name, variables in (
            ("region", "region", {"AWS_REGION", "AWS_DEFAULT_REGION"}),
            ("endpoint", "endpoint_url", {"AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT"}),
        )
        if name in profile and not variables & os.environ.keys()
    }
    return {"credential_provider": provide, "config": config}
