import threading
import time
from concurrent.futures import ThreadPoolExecutor

from app.web.turns import ReadQueue


def test_no_answer_was_begun_before_its_question():
    turns = ReadQueue()

    def read():
        begun = time.perf_counter()
        time.sleep(0.002)
        return begun

    def ask(_):
        return time.perf_counter(), turns.take("same", read)

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(ask, range(200)))
    assert all(asked < begun for asked, begun in answers)
    assert len({begun for _, begun in answers}) < 200


def test_a_stuck_read_blocks_no_other():
    turns, entered, release = ReadQueue(), threading.Event(), threading.Event()
    threading.Thread(target=turns.take, args=["a", lambda: entered.set() or release.wait()]).start()
    entered.wait()
    assert turns.take("b", lambda: 7) == 7
    release.set()
