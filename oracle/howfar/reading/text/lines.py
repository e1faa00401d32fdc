"""Text in any usual encoding, with any line ends, as blocks of whole UTF-8 lines that end in LF."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from howfar.reading.source import CHUNK_BYTES, Source
from howfar_model.errors import InvalidInputError, LimitError

MAX_LINE_BYTES = 16 << 20
_LINES_AHEAD = 3

# Without a byte-order mark, the zero bytes of the first characters give a wide encoding away.
_WIDE_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0\0\0){3}": "utf-32-le",
    rb"(\0\0\0[^\0]){3}": "utf-32-be",
    rb"([^\0]\0){3}": "utf-16-le",
    rb"(\0[^\0]){3}": "utf-16-be",
}
_XML_ENCODING = re.compile(rb"<\?xml[^>]{1,80}encoding\s*=\s*[\"'](?!utf)([\w.-]{1,30})", re.IGNORECASE)
_STRAY_BYTE_AS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


class Block(NamedTuple):
    """Whole lines, and the number of the first."""

    data: bytes
    line: int


class Text:
    """A source as text. `head` is its start, for a look ahead; `blocks` runs through it all, once.

    With `keep_returns`, a file whose first line ends in LF keeps its CRs, since quotes may hold them.
    """

    def __init__(self, source: Source, *, keep_returns: bool = False) -> None:
        self._keeps_returns = keep_returns and bool(re.match(rb"[^\r\n]*\n", source.head))
        self.name = source.name
        self.source = source
        self._guessed_code_page = False
        self._chunks = self._as_utf8()
        self.head = next(self._chunks, b"")

    def at(self, line: int) -> str:
        """A place, as messages give it."""
        return f"{self.name}, line {line:,}"

    def error(self, line: int, message: str) -> InvalidInputError:
        """An error about one line."""
        return InvalidInputError(f"{self.at(line)}: {message}")

    def too_long(self, line: int, what: str = "line") -> LimitError:
        """The error for a line, or something like one, that does not end."""
        return LimitError(
            f"{self.at(line)}: the {what} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
            "Check that the file is whole, and is a graph."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader that kept any text must pass on."""
        if not self._guessed_code_page:
            return ()
        return ("The file is not UTF-8, and was read as Windows-1252. If ids look wrong, save it as UTF-8.",)

    def chunks(self) -> Iterator[bytes]:
        """All the text, cut anywhere between characters."""
        return chain([self.head], self._chunks)

    def blocks(self, start: int = 1) -> Iterator[Block]:
        """The lines from number `start` on."""
        line, rest = 1, b""
        for chunk in chain(self.chunks(), [None]):
            if chunk is None:
                rest = rest.rstrip(b"\x1a")  # DOS marks the end of a file so.
                chunk = b"\n" if rest else b""
            end = chunk.rfind(b"\n") + 1
            if len(rest) + (chunk.find(b"\n") if end else len(chunk)) > MAX_LINE_BYTES:
                raise self.too_long(line)
            if not end:
                rest += chunk
                continue
            data, rest = rest + memoryview(chunk)[:end], chunk[end:]
            if (zero := data.find(b"\0")) >= 0:
                raise self.error(
                    line + data.count(b"\n", 0, zero),
                    "a zero byte shows that the file is damaged. Fetch it again.",
                )
            following = line + int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            if following > start:
                yield Block(data.split(b"\n", start - line)[-1], start) if line < start else Block(data, line)
            line = following

    def look_ahead(self) -> Block:
        """The first lines, without using them up."""
        while len(self.head) < CHUNK_BYTES or self.head.count(b"\n") < _LINES_AHEAD:
            if (chunk := next(self._chunks, None)) is None:
                return Block(self.head.rstrip(b"\x1a").removesuffix(b"\n") + b"\n", 1)
            self.head += chunk
            if len(self.head) - self.head.rfind(b"\n") > MAX_LINE_BYTES + 1:
                raise self.too_long(self.head.count(b"\n") + 1)
        return Block(self.head[: self.head.rfind(b"\n") + 1], 1)

    def _encoding(self) -> str:
        head = self.source.head
        for start, encoding in _WIDE_ENCODINGS.items():
            if re.match(start, head):
                return encoding
        if declared := _XML_ENCODING.match(head):
            try:
                if b"<?xml".decode(declared[1].decode()) == "<?xml":
                    return declared[1].decode()
            except (LookupError, UnicodeError):
                raise self.error(
                    1, f"the encoding {declared[1].decode()} is unknown. Save it as UTF-8."
                ) from None
        return "utf-8"

    def _as_utf8(self) -> Iterator[bytes]:
        encoding = self._encoding()
        decoder = codecs.getincrementaldecoder(encoding)(
            "surrogateescape" if encoding == "utf-8" else "strict"
        )
        after_return = False
        for chunk in chain(self.source.chunks(), [b""]):
            if not (encoding == "utf-8" and chunk.isascii() and not decoder.getstate()[0]):
                try:
                    text = decoder.decode(chunk, final=not chunk).replace("\ufeff", "")
                except UnicodeError:
                    raise InvalidInputError(
                        f"{self.name} starts as {encoding.upper()}, but is truncated or damaged. "
                        "Save it again."
                    ) from None
                try:
                    chunk = text.encode()
                except UnicodeEncodeError:
                    self._guessed_code_page = True
                    chunk = text.translate(_STRAY_BYTE_AS_1252).encode(errors="replace")
            if after_return:
                chunk = chunk.removeprefix(b"\n")
            if not self._keeps_returns:
                after_return, chunk = chunk.endswith(b"\r"), without_returns(chunk)
            if chunk:
                yield chunk


def without_returns(data: bytes) -> bytes:
    """With every line ending in LF. Python's csv module writes CR CR LF on Windows."""
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
