"""The error of a sweep whose input was sound."""


class SweepError(OSError):
    """The machines failed: a full disk, lost workers, a refused job. Finished blocks are kept."""
