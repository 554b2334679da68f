import grimp
import numba
import numpy as np
import pytest
from numba.core import event

from survres.compiling.jit import inlined, inner, leaf
from survres.compiling.kernel_cache import COMPILED_WITH, CachedKernel


def test_a_function_is_compiled_once_whatever_its_callers_and_their_constants():
    @inlined
    def successor(x):
        return x + 1

    first, second = leaf(lambda: successor(1) + successor(2)), inlined(lambda: successor(3))
    with event.install_recorder("numba:compile") as events:
        assert numba.njit(lambda x: first() + second() + successor(x))(4) == 14
    started = [x.data["dispatcher"].py_func for _, x in events.buffer if x.is_start]
    assert started.count(successor) == 1


def test_a_kernel_that_raises_is_not_run_again(monkeypatch):
    monkeypatch.setattr("survres.compiling.kernel_cache._kernel_folder", lambda _: None)

    @inner
    def count_and_fail(calls):
        calls[0] += 1
        raise MemoryError

    failing, calls = CachedKernel(lambda calls: count_and_fail(calls), {}), np.zeros(1)
    for _ in range(2):
        with pytest.raises(MemoryError):
            failing(calls)
    assert calls[0] == 2


def test_compiled_modules_import_nothing_whose_edits_the_cache_would_miss():
    graph = grimp.build_graph("survres", cache_dir=None)
    compiled = graph.find_modules_that_directly_import("survres.compiling.jit")
    missed = []
    for folder, others in COMPILED_WITH.items():
        seen = tuple(
            f"survres.{x.removesuffix('.py').replace('/', '.')}" for x in (folder, *others)
        )
        inside = {name for name in compiled if name.startswith(seen[0])}
        compiled = compiled - inside
        for name in inside:
            imported = graph.find_modules_directly_imported_by(name)
            missed += [(name, x) for x in imported if not x.startswith(seen)]
    assert (missed, compiled) == ([], set())
