"""An event loop on a hand clock: whenever every task is asleep, its time jumps to the next timer."""

import asyncio
import selectors


class _Jumps(selectors.SelectSelector):
    elapsed_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "Every task is waiting, and nothing is due."
        self.elapsed_s += timeout
        return []


class HandLoop(asyncio.SelectorEventLoop):
    """It serves no socket. An error in any callback, or in a task made by `spawn`, ends `run_for`."""

    def __init__(self):
        self._jumps, self._errors = _Jumps(), []
        super().__init__(self._jumps)
        self.set_exception_handler(lambda _, context: self._fail(context.get("exception") or context["message"]))

    def time(self):
        return self._jumps.elapsed_s

    def spawn(self, coroutine):
        task = self.create_task(coroutine)
        task.add_done_callback(lambda done: done.cancelled() or not done.exception() or self._fail(done.exception()))
        return task

    def run_for(self, seconds):
        self.call_later(seconds, self.stop)
        self.run_forever()
        if self._errors:
            raise self._errors[0]

    def finish(self):
        """End every task, and close."""
        while tasks := asyncio.all_tasks(self):
            for task in tasks:
                task.cancel()
            self.call_soon(self.stop)
            self.run_forever()
        self.close()

    def _fail(self, error):
        self._errors.append(error if isinstance(error, BaseException) else RuntimeError(error))
        self.stop()
