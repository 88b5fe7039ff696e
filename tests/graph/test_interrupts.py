"""What Python raises while a kernel is calling it reaches the caller."""

import _thread
import signal
import threading
import traceback

import numpy as np
import pytest
from scipy import special

import colloc as cl
from colloc.support.routines import called_back

PEAKS = np.linspace(1, 2, 20_000)
OPAQUE = cl.gallery.cake_eating().replace(
    states={"w": cl.Spline(0.1, 1, 20)}, reward=lambda c: np.sqrt(c * special.exprel(1e-3 * c))
)
WORK = {
    "search": lambda: cl.golden_max(lambda x: -((x - PEAKS) ** 2), 0 * PEAKS, 3),
    "solve": lambda: cl.solve(OPAQUE, check=None),
}


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, before)


@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_ctrl_c_stops_work_that_calls_python_back(work, ctrl_c):
    work()
    for k in range(10):
        timer = threading.Timer(0.01 + 0.003 * k, ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            while timer.is_alive():
                work()
            work()
        timer.join()


def test_an_error_keeps_its_traceback_and_is_raised_once():
    def fails_at_zero(index, inputs, out):
        out[:] = 1 / inputs.item(0)

    routine = called_back(fails_at_zero, 1, 1)
    with pytest.raises(ZeroDivisionError) as caught:
        routine.values(np.zeros((1, 1)))
    assert traceback.extract_tb(caught.tb)[-1].name == "fails_at_zero"
    assert routine.values(np.full((1, 1), 4.0)) == [0.25]


def test_an_interruption_is_not_hidden_by_an_earlier_error():
    routine = called_back(print, 1, 1)._replace(errors=([ValueError()], [KeyboardInterrupt()]))
    with pytest.raises(KeyboardInterrupt):
        routine.check()
    routine.check()
