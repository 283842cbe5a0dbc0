"""From the bytes of a text file to UTF-8 with one kind of line end."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The patterns that the first bytes of each format match.
_BINARY_FORMATS = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Parquet": rb"PAR1\x15",
    "RDS": rb"[XB]\n\x00\x00\x00[\x02\x03]",
    "RData": rb"RDX[23]\n",
    "BCF": rb"BCF\x02",
}


class NotUnicodeError(ValueError):
    """The bytes are not text in the encoding that was given or detected."""


def decompress(raw: bytes) -> bytes:
    """Expand gzip, bzip2 or xz. Any other bytes come back as they are."""
    for magic, expand in _DECOMPRESSORS.items():
        if re.match(magic, raw):
            try:
                return expand(raw)
            except (EOFError, OSError, ValueError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"the compressed file is damaged ({error}).") from None
    return raw


def binary_format(raw: bytes) -> str | None:
    """The name of the format that the first bytes reveal, or None for text."""
    return next((name for name, magic in _BINARY_FORMATS.items() if re.match(magic, raw)), None)


def to_utf8(raw: bytes, encoding: str | None) -> bytes:
    """Recode text. An encoding that the file does not reveal is never guessed."""
    name = binary_format(raw)
    if name is not None:
        kind = "a spreadsheet or ZIP archive" if name == "Excel" else f"a {name} file"
        raise ValueError(f"it is {kind}, not text. Use read_sequences, or save it as CSV first.")
    encoding = encoding or _detect(raw)
    if encoding != "utf-8" or not raw.isascii():
        raw = _decode(raw, encoding).encode().replace(codecs.BOM_UTF8, b"")
    raw = raw.rstrip(b"\x1a\x00")  # Old programs end a file with Ctrl-Z, or pad it with NUL.
    if b"\x00" in raw:
        raise ValueError(
            f"line {_line_at(raw, raw.index(0))} holds NUL characters, so the file is binary or "
            "has another encoding."
        )
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw


def _line_at(raw: bytes, position: int) -> int:
    return len(raw[: position + 1].splitlines())


def codec_name(encoding: str) -> str:
    """Python's own name for an encoding that the user gave."""
    try:
        "a".encode(encoding)  # This refuses codecs that are not for text, such as zip.
    except (LookupError, TypeError):
        raise ValueError(
            f"encoding must name a codec, such as 'cp1252'; got {encoding!r}."
        ) from None
    return codecs.lookup(encoding).name


def _decode(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(codec_name(encoding))
    except UnicodeDecodeError as error:
        line = _line_at(raw, error.start)
        raise NotUnicodeError(
            f"line {line} has the byte {raw[error.start]:#04x}, which is not {encoding} text; save "
            "the file as UTF-8, or give its encoding, such as encoding='cp1252' for Western "
            "European files from Windows."
        ) from None


def _detect(raw: bytes) -> str:
    """The encoding that a byte-order mark declares, or else UTF-16 or UTF-8.

    UTF-16 without a mark shows itself by the NUL that is half of each Latin letter: those bytes
    are many, and nearly all at even positions or nearly all at odd ones.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
