"""The one place that tells how a user's file is encoded."""

from collections.abc import Sequence

import chardet

UNICODE = (
    *("utf-8", "utf-8-sig", "ascii"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
)
#: Latin-1 gives a letter to the five bytes that Windows leaves out. A few signs among numbers
#: cannot tell one code page from another, so with more candidates µ and ° are often misread.
UNICODE_OR_WESTERN = (*UNICODE, "cp1252", "latin-1")


def encoding_of(data: bytes, candidates: Sequence[str]) -> str | None:
    """The candidate that fits all the bytes, or else the first. None if they are not text."""
    return chardet.detect(
        data,
        max_bytes=max(len(data), 1),
        include_encodings=candidates,
        no_match_encoding=candidates[0],
        compat_names=False,
    )["encoding"]
