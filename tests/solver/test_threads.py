import threading

from threadpoolctl import threadpool_info

from survres.solver.threads import one_blas_thread


def blas_threads():
    return {library["num_threads"] for library in threadpool_info()}


def test_any_thread_can_limit_blas_after_another_has_and_the_limit_is_then_lifted():
    before, seen = blas_threads(), []

    def look():
        with one_blas_thread():
            seen.append(blas_threads())

    look()
    (other := threading.Thread(target=look)).start()
    other.join()
    assert (seen, blas_threads()) == ([{1}, {1}], before)
