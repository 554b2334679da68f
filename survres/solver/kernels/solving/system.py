"""The linearised equation x = b + K·g′(p)·x, and its block LU solution within one panel."""

import math
from typing import Any, NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.matrix import Matrix, times, transposed_times
from survres.solver.kernels.assembly.row_buffer import BLOCK
from survres.solver.kernels.base.gauss import IDENTITY
from survres.solver.kernels.base.records import Indices, Network
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    clip,
    largest,
    load,
    magnitude,
    store,
)

#: The least size that a value is measured against. Its products with weights still fit a float.
SMALLEST = 1e-290


class Part(NamedTuple):
    """A range of types on a range of panels, whose unknowns are solved for together."""

    first_type: int
    end_type: int
    first_panel: int
    end_panel: int


class System(NamedTuple):
    """K, with the arrays of the linearised equation. All are flat.

    `slopes` is dg/dq, of shape (rows, panels, 8). It has a row for each channel, and then one for
    the second daughter of each asymmetric division. `eliminated` holds the LU factors of each
    panel's diagonal block of I − K·g′, with the shape (panels, entries of the network, 8, 8).
    `scales` is the typical size of p, of shape (types, panels). `g_change` is work space for g′·x,
    and `places` for the entries of one type.
    """

    matrix: Matrix
    network: Network
    slopes: Floats
    eliminated: Floats
    scales: Floats
    g_change: Floats
    places: Indices


@inner
def new_system(matrix: Matrix, network: Network) -> System:
    """Allocate the arrays for this matrix."""
    types, length = len(network.types), WIDTH * matrix.panels * len(network.channels)
    eliminated = np.empty(BLOCK * matrix.panels * len(network.entries))
    scales, places = np.ones(matrix.panels * types), np.empty(types, np.int64)
    rows = len(network.channels)
    for index in range(len(network.targets)):
        rows = max(rows, network.targets[index].slope + 1)
    slopes = np.zeros(WIDTH * matrix.panels * rows)
    return System(matrix, network, slopes, eliminated, scales, np.zeros(length), places)


@inlined
def at(system: System, item: int, panel: int) -> int:
    """Where a type's or a channel's eight values on a panel start in a vector."""
    return WIDTH * (item * system.matrix.panels + panel)


@inlined
def channels_of(system: System, part: Part) -> tuple[int, int]:
    """The range of the channels of a part's types."""
    types = system.network.types
    return types[part.first_type].first_channel, types[part.end_type - 1].end_channel


@inlined
def _terms(
    system: System, part: Part, first: int, end: int, panel: int, p: Floats, inside: bool
) -> Vector:
    """The terms of q from a range of targets: those inside the part, or those outside it."""
    q = broadcast(0.0)
    for index in range(first, end):
        target = system.network.targets[index]
        if (part.first_type <= target.type < part.end_type) == inside:
            q = q + load(p, at(system, target.type, panel)) * target.share
    return q


@inlined
def mixture(
    system: System, part: Part, channel: int, panel: int, p: Floats, inside: bool
) -> Vector:
    """The terms of a channel's q from the types inside the part, or from those outside it."""
    own = system.network.channels[channel]
    return _terms(system, part, own.first_target, own.end_target, panel, p, inside)


@inlined
def is_asymmetric(channel: Any) -> bool:
    """Whether a CHANNEL has two daughters whose chances differ."""
    return bool(channel.second_target < channel.end_target)


@inlined
def daughters(
    system: System, part: Part, channel: int, panel: int, p: Floats, inside: bool
) -> tuple[Vector, Vector]:
    """Like `mixture`, for the q₁ and q₂ of an asymmetric division."""
    own = system.network.channels[channel]
    first = _terms(system, part, own.first_target, own.second_target, panel, p, inside)
    second = _terms(system, part, own.second_target, own.end_target, panel, p, inside)
    return first * 2.0, second * 2.0


@inlined
def odd_product(first: Vector, second: Vector) -> Vector:
    """q₁·q₂, but negative where both are, as q·|q| is for daughters that are alike."""
    return first * second - clip(first, -math.inf, 0.0) * clip(second, -math.inf, 0.0) * 2.0


@inlined
def set_slopes(system: System, channel: int, panel: int, first: Vector, second: Vector) -> None:
    """Set dg/dq for each daughter of a channel. Daughters that are alike share the first."""
    last = system.network.targets[system.network.channels[channel].end_target - 1]
    store(system.slopes, at(system, last.slope, panel), second)
    store(system.slopes, at(system, channel, panel), first)


@inlined
def change_in_g(
    system: System, part: Part, channel: int, panel: int, x: Floats, inside: bool
) -> Vector:
    """g′·x for a channel, from the types inside the part or from those outside it."""
    own = system.network.channels[channel]
    first = _terms(system, part, own.first_target, own.second_target, panel, x, inside)
    change = first * load(system.slopes, at(system, channel, panel))
    if is_asymmetric(own):
        second = _terms(system, part, own.second_target, own.end_target, panel, x, inside)
        row = system.network.targets[own.second_target].slope
        change = change + second * load(system.slopes, at(system, row, panel))
    return change


@leaf
def fill(system: System, part: Part, x: Floats, value: float) -> None:
    """Set a part of a vector of p to one value."""
    for type in range(part.first_type, part.end_type):
        for panel in range(part.first_panel, part.end_panel):
            store(x, at(system, type, panel), broadcast(value))


@leaf
def set_scales(system: System, part: Part, p: Floats, depth: float) -> float:
    """Set each scale to the largest |p| on its panel, but at least `depth` times the largest scale.

    Returns that largest scale.
    """
    top, panels = 0.0, system.matrix.panels
    for type in range(part.first_type, part.end_type):
        for index in range(type * panels + part.first_panel, type * panels + part.end_panel):
            system.scales[index] = largest(magnitude(load(p, WIDTH * index)))
            top = top if system.scales[index] <= top or top != top else system.scales[index]
    for type in range(part.first_type, part.end_type):
        for index in range(type * panels + part.first_panel, type * panels + part.end_panel):
            system.scales[index] = max(system.scales[index], top * depth, SMALLEST)
    return top


@inlined
def _invert(blocks: Floats, block: int) -> None:
    """Invert a block in place by Gauss–Jordan. It is near an M-matrix, so it needs no pivoting."""
    start = block * BLOCK
    for pivot in range(WIDTH):
        unit, diagonal = load(IDENTITY, pivot * WIDTH), blocks[start + pivot * (WIDTH + 1)]
        column = (unit - (load(blocks, start + pivot * WIDTH) - unit * diagonal)) * (1 / diagonal)
        for here in range(start, start + BLOCK, WIDTH):
            store(blocks, here, load(blocks, here) + (column - unit) * blocks[here + pivot])
        store(blocks, start + pivot * WIDTH, column)


@inlined
def _load_row(system: System, part: Part, type: int, panel: int) -> None:
    """Write one type's blocks of I − K·g′ within a panel into `eliminated`."""
    network, matrix, out = system.network, system.matrix, system.eliminated
    own, base = network.types[type], panel * len(network.entries)
    for entry in range(own.first_entry, own.end_entry):
        system.places[network.entries[entry]] = entry
        for node in range(0, BLOCK, WIDTH):
            store(
                out,
                (base + entry) * BLOCK + node,
                load(IDENTITY, node) * (1.0 * (entry == own.diagonal)),
            )
    for channel in range(own.first_channel, own.end_channel):
        block = matrix.starts[type * matrix.panels + panel] + channel - own.first_channel
        for index in range(
            network.channels[channel].first_target, network.channels[channel].end_target
        ):
            target = network.targets[index]
            if not part.first_type <= target.type < part.end_type:
                continue
            for node in range(WIDTH):
                slope = system.slopes[at(system, target.slope, panel) + node] * target.share
                here = (base + target.entry) * BLOCK + node * WIDTH
                column = load(matrix.blocks, block * BLOCK + node * WIDTH)
                store(out, here, load(out, here) - column * slope)


@leaf
def eliminate(system: System, part: Part, panel: int) -> None:
    """Factor I − K·g′ within a panel as L·U, with L's diagonal inverted and U's the identity."""
    types, entries, out = system.network.types, system.network.entries, system.eliminated
    base = panel * len(entries)
    for type in range(part.first_type, part.end_type):
        _load_row(system, part, type, panel)
        own = types[type]
        for lower in range(own.first_entry, own.diagonal):
            if entries[lower] < part.first_type:
                continue
            for upper in range(types[entries[lower]].diagonal + 1, types[entries[lower]].end_entry):
                start = (base + system.places[entries[upper]]) * BLOCK
                for node in range(0, BLOCK, WIDTH):
                    product = times(out, base + lower, load(out, (base + upper) * BLOCK + node))
                    store(out, start + node, load(out, start + node) - product)
        _invert(out, base + own.diagonal)
        for here in range((base + own.diagonal + 1) * BLOCK, (base + own.end_entry) * BLOCK, WIDTH):
            store(out, here, times(out, base + own.diagonal, load(out, here)))


@inlined
def solve_panel(system: System, part: Part, panel: int, x: Floats) -> None:
    """Replace one panel of x by (I − K·g′)⁻¹·x, with K's blocks within that panel alone."""
    types, entries, factored = system.network.types, system.network.entries, system.eliminated
    base = panel * len(entries)
    for type in range(part.first_type, part.end_type):
        value = load(x, at(system, type, panel))
        for entry in range(types[type].first_entry, types[type].diagonal):
            if entries[entry] >= part.first_type:
                known = load(x, at(system, entries[entry], panel))
                value = value - times(factored, base + entry, known)
        store(x, at(system, type, panel), times(factored, base + types[type].diagonal, value))
    for type in range(part.end_type - 2, part.first_type - 1, -1):
        value = load(x, at(system, type, panel))
        for entry in range(types[type].diagonal + 1, types[type].end_entry):
            if entries[entry] < part.end_type:
                known = load(x, at(system, entries[entry], panel))
                value = value - times(factored, base + entry, known)
        store(x, at(system, type, panel), value)


@inlined
def solve_transposed(system: System, part: Part, panel: int, x: Floats) -> None:
    """Like `solve_panel`, with the transpose."""
    types, entries, factored = system.network.types, system.network.entries, system.eliminated
    base = panel * len(entries)
    for type in range(part.first_type, part.end_type - 1):
        value = load(x, at(system, type, panel))
        for entry in range(types[type].diagonal + 1, types[type].end_entry):
            if entries[entry] < part.end_type:
                here = at(system, entries[entry], panel)
                store(x, here, load(x, here) - transposed_times(factored, base + entry, value))
    for type in range(part.end_type - 1, part.first_type - 1, -1):
        value = load(x, at(system, type, panel))
        value = transposed_times(factored, base + types[type].diagonal, value)
        store(x, at(system, type, panel), value)
        for entry in range(types[type].first_entry, types[type].diagonal):
            if entries[entry] >= part.first_type:
                here = at(system, entries[entry], panel)
                store(x, here, load(x, here) - transposed_times(factored, base + entry, value))
