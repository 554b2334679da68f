"""Levels to 60 digits, from the compartments' equations as a textbook writes them."""

from decimal import Decimal, localcontext

import numpy as np

_DIGITS = 100  # squaring loses some, and a far washout needs no more, since nothing cancels


def _exponential(matrix, duration):
    """By Taylor's series, scaling and squaring."""
    squarings = int(abs(matrix).max() * len(matrix) * duration * 256).bit_length()
    step = matrix * (duration / 2**squarings)
    total = term = np.eye(len(matrix), dtype=int).astype(object)
    for k in range(1, 30 + len(matrix)):
        term = term @ step / k
        total = total + term
    for _ in range(squarings):
        total = total @ total
    return total


def precise_level(time, doses, clearance, volume, peripheral=(), absorption=None, stages=()):
    """The level after `doses`, which are (time, amount, duration), behind effect compartments.

    `absorption` and `stages` are half-lives. The state is the rate of infusion, the depot, the
    amounts in the central and the peripheral compartments, and the effects.
    """
    with localcontext(prec=_DIGITS):
        size, log_2 = 3 + len(peripheral) + len(stages), Decimal(2).ln()
        matrix, entry = np.full((size, size), Decimal(0)), 1 if absorption else 2
        matrix[entry, 0], matrix[2, 2] = 1, -Decimal(clearance) / Decimal(volume)
        if absorption:
            matrix[2, 1] = log_2 / Decimal(absorption)
            matrix[1, 1] = -matrix[2, 1]
        for k, own in enumerate(peripheral, 3):
            for source, target, space in ((2, k, volume), (k, 2, own["volume"])):
                matrix[target, source] += Decimal(own["flow"]) / Decimal(space)
                matrix[source, source] -= Decimal(own["flow"]) / Decimal(space)
        last, scale = 2, 1 / Decimal(volume)
        for k, half_life in enumerate(stages, 3 + len(peripheral)):
            matrix[k, k] = -log_2 / Decimal(half_life)
            matrix[k, last], last, scale = -matrix[k, k] * scale, k, 1
        level = Decimal(0)
        for begin, amount, duration in (map(Decimal, dose) for dose in doses):
            if (since := Decimal(time) - begin) < 0:
                continue
            state = np.full(size, Decimal(0))
            if duration:
                state[0] = amount / duration
                state = _exponential(matrix, min(since, duration)) @ state
                state[0] = 0
            else:
                state[entry] = amount
            level += (_exponential(matrix, max(since - duration, Decimal(0))) @ state)[last] * scale
        return float(level)
