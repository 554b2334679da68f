"""The operating system's lock on a file, which is instant and dies with its holder."""

import errno
import sys


def try_lock(descriptor: int) -> bool | None:
    """Take the lock: False if another holds it, None if this file system has none."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
