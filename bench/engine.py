"""Drive an engine in a child process, one statement at a time, by the protocol of `relgo-cli --timing`."""

import contextlib
import os
import queue
import re
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO

OUT_OF_MEMORY = re.compile(
    r"out of memory|resources exhausted|unable to allocate memory|cannot allocate \d+ bytes|bad_alloc", re.I
)
LOAD_TIMEOUT = 3600.0


class Failure(Exception):
    """A statement gave no result. The status is timeout, memory or error."""

    def __init__(self, status: str, message: str = "") -> None:
        super().__init__(message or status)
        self.status = status


class Engine:
    """One engine holding one dataset, in a child process that starts when first needed."""

    def __init__(self, name: str, command: Sequence[object], setup: list[str], memory_gib: float) -> None:
        self.name, self.command, self.setup = name, command, setup
        self.memory = int(memory_gib * 2**30)
        self.output: IO[bytes] | int = subprocess.DEVNULL
        self.child: subprocess.Popen[str] | None = None
        self.lines: queue.Queue[str | None] = queue.Queue()
        self.load_seconds = 0.0
        self.loaded_rss = self.peak_rss = 0

    def start(self) -> None:
        began = time.perf_counter()
        self.child = child = subprocess.Popen(
            [str(word) for word in self.command],
            stdin=subprocess.PIPE,
            stdout=self.output,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        )
        lines: queue.Queue[str | None] = queue.Queue()
        self.lines = lines

        def listen() -> None:
            for line in child.stderr or []:
                lines.put(line)
            lines.put(None)

        threading.Thread(target=listen, daemon=True).start()
        try:
            reported = sum(self.send(statement, LOAD_TIMEOUT) for statement in self.setup)
        except Failure as failure:
            self.stop()
            raise SystemExit(f"{self.name} could not load the data: {failure}") from None
        if not self.load_seconds:
            # RelGo opens its tables before its first statement, so it is charged the wall time.
            self.load_seconds = time.perf_counter() - began if self.name == "relgo" else reported
            self.loaded_rss = self.peak_rss

    def stop(self) -> None:
        if self.child:
            # Hyper's server is a grandchild in a process group of its own, and would run on for a while.
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                for pid in Path(f"/proc/{self.child.pid}/task/{self.child.pid}/children").read_text().split():
                    os.kill(int(pid), signal.SIGKILL)
            self.child.kill()
            self.child.wait()
            self.child = None

    def watch_memory(self, pid: int) -> None:
        peak = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
        rss = int(peak[1]) * 1024 if peak else 0
        self.peak_rss = max(self.peak_rss, rss)
        if rss > self.memory:
            self.stop()
            raise Failure("memory")

    def send(self, statement: str, timeout: float) -> float:
        """Run one statement and return the seconds that the engine reports."""
        if not self.child:
            self.start()
        assert self.child and self.child.stdin
        with contextlib.suppress(BrokenPipeError):  # the listener reports the end of the process
            print(statement.strip().rstrip(";") + ";", file=self.child.stdin, flush=True)
        deadline, said = time.monotonic() + timeout, ""
        while time.monotonic() < deadline:
            try:
                line = self.lines.get(timeout=0.05)
            except queue.Empty:
                line = ""
            if line is None:
                self.stop()
                raise Failure("error", f"the process ended. {said.strip()}")
            self.watch_memory(self.child.pid)
            elapsed = re.fullmatch(r"Elapsed (\S+) seconds\.\n", line)
            if not elapsed:
                said += line
            elif not re.search(r"^Error:", said, re.M):
                return float(elapsed[1])
            elif OUT_OF_MEMORY.search(said):
                self.stop()
                raise Failure("memory", said.strip())
            else:
                raise Failure("error", said.strip())
        self.stop()
        raise Failure("timeout")
