"""Race the plan that the optimizer chooses against random valid plans of the same query."""

import re
import statistics
import time
from dataclasses import dataclass

from engine import Failure
from session import Session

UNITS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
DURATION = r"([\d.]+)\s*(ns|µs|ms|s)\b"

# A plan that takes this many times as long as the chosen one has lost, and is timed no further.
CUT_OFF = 3


def durations(prefix: str, text: str) -> list[float]:
    """The seconds of each duration that DataFusion printed after `prefix`."""
    return [float(number) * UNITS[unit] for number, unit in re.findall(prefix + DURATION, text)]


@dataclass
class Outcome:
    chosen: float  # seconds of execution
    fastest: float
    fastest_seed: int  # 0 where no random plan beat the chosen one
    plans: int = 0  # different random plans
    cut_off: int = 0


class Race:
    """One query's plans, in a session that keeps rows."""

    def __init__(self, session: Session, query: str) -> None:
        self.session, self.query, self.args = session, query, session.args
        self.restart_seconds = 0.0

    def choose(self, seed: int) -> str:
        """Switch to a seed's plan and return its text. Planning builds the parts of the index that it reads."""
        self.session.send(f"SET relgo.plan_seed = {seed}", self.args.timeout)
        rows, _ = self.session.rows(f"EXPLAIN {self.query}", self.args.timeout)
        return str(rows[-1]["plan"])

    def execute(self, timeout: float) -> float:
        """The seconds of one execution. Of planning, only the conditions that it ran over whole tables count."""
        rows, _ = self.session.rows(f"EXPLAIN ANALYZE VERBOSE {self.query}", timeout)
        running = next(durations("", row["plan"])[0] for row in rows if row["plan_type"] == "Duration")
        return running + sum(durations("condition_time=", rows[0]["plan"]))

    def warm_up(self) -> str:
        """Load what the chosen plan needs, and return that plan's text."""
        began = time.perf_counter()
        plan = self.choose(0)
        self.execute(self.args.timeout)
        self.restart_seconds = max(self.restart_seconds, time.perf_counter() - began)
        return plan

    def median(self, timeout: float) -> float:
        return statistics.median(self.execute(timeout) for _ in range(self.args.runs))

    def rival(self, limit: float) -> float | None:
        """The current plan's time, or None if it is over the limit.

        Stopping a plan ends the process and loses its index. So a plan may run on for as long as a restart would
        take, which also leaves time for its first run to load columns that the chosen plan does not read.
        """
        timeout = limit + max(self.restart_seconds, 0.25)
        try:
            lost = self.execute(timeout) > limit and self.execute(timeout) > limit
            return None if lost else self.median(timeout)
        except Failure as failure:
            if failure.status == "error":
                raise
            self.warm_up()
            return None

    def run(self, seeds: int) -> Outcome:
        seen = {self.warm_up()}
        chosen = self.median(self.args.timeout)
        outcome = Outcome(chosen, chosen, 0)
        for seed in range(1, seeds + 1):
            plan = self.choose(seed)
            if plan in seen:
                continue
            seen.add(plan)
            outcome.plans += 1
            seconds = self.rival(CUT_OFF * chosen)
            if seconds is None:
                outcome.cut_off += 1
            elif seconds < outcome.fastest:
                outcome.fastest, outcome.fastest_seed = seconds, seed
        return outcome
