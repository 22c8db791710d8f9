"""The native lock behaves as its reference does, from any number of threads."""

import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from omm.consumer import _kernels
from omm.consumer._kernels import locks
from tests.consumer.rig import in_thread

both = pytest.mark.parametrize("kernel", [locks, _kernels], ids=["reference", "in_use"])


def outcomes(lock, threads, seed):
    chance, seen = random.Random(seed), []
    calls = [(lock.acquire, False), (lock.acquire, True, 0.0001), *[(lock.release,)] * 3]
    for _ in range(60):
        call = chance.choice(threads).submit(*chance.choice(calls))
        seen.append(repr(call.exception()) if call.exception() else call.result())
    return seen


def test_threads_that_take_turns_get_the_answers_of_the_reference():
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for seed in range(8):
            assert outcomes(_kernels.RLock(), [one, other], seed) == outcomes(
                locks.RLock(), [one, other], seed
            )


@both
def test_one_thread_at_a_time_holds_it(kernel):
    lock, holders = kernel.RLock(), []

    def contend(seed):
        chance, most = random.Random(seed), 0
        for _ in range(400):
            if lock.acquire(*chance.choice([(), (), (False,), (True, 0.00001)])):
                with lock:
                    holders.append(seed)
                time.sleep(0)
                most = max(most, len(holders))
                holders.pop()
                lock.release()
        return most

    assert [result() for result in [in_thread(contend, seed) for seed in range(4)]] == [1] * 4
    assert lock.acquire(False)


@both
def test_a_signal_ends_a_wait_and_leaves_the_lock_sound(kernel):
    lock, waiting, main = kernel.RLock(), threading.Event(), threading.get_ident()
    done = threading.Event()

    def interrupt(*_):
        if waiting.is_set():
            waiting.clear()
            raise InterruptedError

    def pester():
        while not done.wait(0.01):
            signal.pthread_kill(main, signal.SIGUSR1)

    before = signal.signal(signal.SIGUSR1, interrupt)
    with ThreadPoolExecutor(1) as owner:
        try:
            owner.submit(lock.acquire).result()
            owner.submit(pester)
            with pytest.raises(InterruptedError):
                waiting.set(), lock.acquire()
        finally:
            done.set()
            owner.submit(lock.release).result()
            signal.signal(signal.SIGUSR1, before)
    assert lock.acquire(False)
