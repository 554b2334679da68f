"""Confining an exception to the points that cause it, and putting it into words for a dataset."""

import errno
import getpass
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from survres.model.errors import ConvergenceError, InputError

#: The key, beside a block's variables, of the text that says why each point failed. It is empty
#: at any other point.
REASON = "reason"

_MOST_CHARACTERS = 400  # of a reason; survres's own messages are shorter
# Into how many pieces a batch that failed is cut. If all of n points fail, that takes 8n/7 calls
# where halving would take 2n, and each point is tried a third as often.
_PIECES = 8
#: A disk that is full or out of reach, too many open files, and a signal.
_FAULTS_OF_THE_MACHINE = {
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS, errno.ESTALE),
    *(errno.EMFILE, errno.ENFILE, errno.EINTR),
}
_PATH_START = r"(?:[a-z]+://|[A-Za-z]:[\\/]|\\\\|(?:~\w*|\.\.?)?/(?=\S))"
#: A path or a URL: in quotes, or else up to the last word in a row that has a slash.
_PATH = re.compile(rf"(?<=['\"]){_PATH_START}[^'\"]*|(?<![\w)\]]){_PATH_START}\S*(?: \S+[\\/]\S+)*")


class Failures:
    """Why some of `size` points have failed. If it is `strict`, the first failure is raised.

    Attributes:
        reasons: Each point's first reason, or "". They are text, since an exception would keep
            all the memory of the computation that raised it.
    """

    def __init__(self, size: int, strict: bool = False) -> None:
        self.size, self._strict = size, strict
        self.reasons = np.full(size, "", object)

    def mark(self, rows: np.ndarray, error: Exception) -> None:
        """Give these rows a reason, unless they have one."""
        if self._strict:
            raise error
        self.reasons[rows[self.reasons[rows] == ""]] = reason_for(error)

    def isolate(
        self, compute: Callable[[np.ndarray], object], groups: list[np.ndarray] | np.ndarray
    ) -> None:
        """Call `compute` with all the groups' rows in order, and after an exception with fewer.

        A group is an array of rows that succeed or fail together. One that fails alone is marked.
        """
        rows = np.sort(np.concatenate(groups) if isinstance(groups, list) else groups, axis=None)
        try:
            compute(rows)
            return
        except Exception as error:
            if self._strict or not _is_fault_of_a_point(error):
                raise
            if len(groups) == 1:
                return self.mark(rows, error)
        # Out here the traceback is gone, and with it whatever memory the failed call held.
        step = -(-len(groups) // _PIECES)
        for first in range(0, len(groups), step):
            self.isolate(compute, groups[first : first + step])


def _is_fault_of_a_point(error: BaseException | None) -> bool:
    """Compiled code reports a Ctrl-C as the cause of a SystemError, so the causes count too."""
    seen = set()
    while error is not None and id(error) not in seen:
        if not isinstance(error, Exception):
            return False
        if isinstance(error, OSError) and error.errno in _FAULTS_OF_THE_MACHINE:
            return False
        seen.add(id(error))
        error = error.__cause__
    return True


def reason_for(error: Exception) -> str:
    """An exception's type and message, on one short line that names no user, host or path.

    >>> reason_for(FileNotFoundError(2, "No such file", "/data/my lab/levels.csv"))
    "FileNotFoundError: [Errno 2] No such file: '<path>'"
    """
    words = "".join(x if x.isprintable() else " " for x in str(error)[: 10 * _MOST_CHARACTERS])
    message = _PATH.sub("<path>", " ".join(words.split()))
    if not isinstance(error, InputError | ConvergenceError):  # whose "root" is no user
        for name in _local_names():
            message = re.sub(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", "<name>", message)
    text = f"{type(error).__name__}: {message}".removesuffix(": ")
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 3] + "..."


def _local_names() -> list[str]:
    """The names of this machine and its user, with the longest first."""
    names = {socket.gethostname(), socket.gethostname().partition(".")[0]}
    with suppress(OSError, KeyError, RuntimeError):  # a container's user may have no name
        names |= {getpass.getuser(), Path.home().name}
    return sorted(filter(None, names), key=len, reverse=True)
