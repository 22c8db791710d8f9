import select
import threading

from omm.channels.waiting import Wakeup


def is_readable(wakeup, seconds=0):
    return bool(select.select([wakeup.reader], [], [], seconds)[0])


def test_it_is_readable_from_a_wake_until_a_clear():
    wakeup = Wakeup()
    for _ in range(2):
        assert (is_readable(wakeup), wakeup.pending) == (False, False)
        for _ in range(10_000):
            wakeup.wake()
        assert (is_readable(wakeup), wakeup.pending) == (True, True)
        wakeup.clear()
    wakeup.close()
    wakeup.wake()
    wakeup.clear()


def test_no_work_from_other_threads_is_slept_through():
    wakeup, work = Wakeup(), []

    def add():
        for number in range(2000):
            work.append(number)
            wakeup.wake()

    threads = [threading.Thread(target=add) for _ in range(3)]
    for thread in threads:
        thread.start()
    seen = 0
    while seen < 6000:
        assert is_readable(wakeup, 10)
        wakeup.clear()
        seen = len(work)
    for thread in threads:
        thread.join()
    wakeup.close()
