"""A call that hangs or crashes is ended, and the next one works."""

import ctypes
import os

import pytest

from rcoa_nmpc.studies.worker import CRASHED, TIME_LIMIT, Worker, WorkerEnded


class Troublemaker:
    def process_id(self):
        return os.getpid()

    def hang(self):
        # One call into C that holds the interpreter, as a solver does.
        return sum(range(2**62))

    def crash(self):
        ctypes.CDLL(None)._exit(3)

    def fail(self):
        raise ValueError("no good")


def test_trouble_is_reported_and_leaves_no_process():
    with Worker(Troublemaker) as worker:
        seen = [worker.call("process_id")]
        with pytest.raises(ValueError, match="no good"):
            worker.call("fail")
        assert worker.call("process_id") == seen[0]
        for method, status in (("hang", TIME_LIMIT), ("crash", CRASHED)):
            with pytest.raises(WorkerEnded) as ended:
                worker.call(method, cpu_limit=0.1)
            assert ended.value.status == status
            seen.append(worker.call("process_id"))
    assert len(set(seen)) == 3
    for process_id in seen:
        with pytest.raises(ProcessLookupError):
            os.kill(process_id, 0)
