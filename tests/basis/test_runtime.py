"""The limit on size, and work in chunks."""

import threading

import pytest

from colloc import Linear, ModelError, Spline, Tensor
from colloc.basis.public import numerics
from colloc.support.runtime import in_chunks, single_threaded


def test_the_default_size_limit_is_well_above_a_million_nodes():
    assert numerics(Tensor(Linear(0, 1, 3000), Linear(0, 1, 3000))).node_count == 9_000_000


def test_the_size_limit_is_adjustable(monkeypatch):
    monkeypatch.setenv("COLLOC_MAX_NODES", "1e2")
    assert Spline(0, 1, 100).n == 100
    for attempt in (lambda: Spline(0, 1, 101), lambda: Linear.from_breaks(range(101))):
        with pytest.raises(ModelError, match="101 nodes.*limit of 100.*COLLOC_MAX_NODES"):
            attempt()


def test_an_unreadable_setting_is_named(monkeypatch):
    monkeypatch.setenv("COLLOC_MAX_NODES", "many")
    with pytest.raises(ModelError, match="COLLOC_MAX_NODES.*'many'"):
        Spline(0, 1, 9)


@pytest.mark.parametrize("size", [0, 1, 10, 11, 95])
def test_chunks_cover_the_range_alike_on_any_number_of_threads(monkeypatch, size):
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("COLLOC_THREADS", threads)
        results.append(in_chunks(lambda part: list(range(size)[part]), size, 10))
    assert results[0] == results[1]
    assert [i for part in results[0] for i in part] == list(range(size))


def test_single_threaded_keeps_work_on_the_calling_thread(monkeypatch):
    monkeypatch.setenv("COLLOC_THREADS", "2")
    with single_threaded():
        assert set(in_chunks(lambda _: threading.get_ident(), 40, 10)) == {threading.get_ident()}
    assert threading.get_ident() not in in_chunks(lambda _: threading.get_ident(), 40, 10)
