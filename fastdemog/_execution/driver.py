"""The loop of the calling thread: take outcomes in order, store them, commit, and look out for signals."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from fastdemog._execution.extending import Reuse, steps
from fastdemog._execution.interruption import Interruption
from fastdemog._execution.plan import make_plan
from fastdemog._execution.recorder import Recorder
from fastdemog._execution.threads import Workers
from fastdemog._job import Outcome, Unit
from fastdemog._store.stored_run import StoredRun

Progress = Callable[[int, int], None]


def drive(
    recorder: Recorder,
    workers: Workers,
    share: range,
    interruption: Interruption,
    progress: Progress | None,
    donors: Sequence[StoredRun] = (),
) -> None:
    """Bring the recorder to the end of its share of the run."""
    work = share.stop - recorder.position
    plan = make_plan(recorder.job, work=work, workers=workers.count, unit_bytes=workers.unit_bytes)
    ahead, in_turn = itertools.tee(steps(plan, recorder.position, share.stop, donors))
    outcomes = workers.outcomes(step for step in ahead if isinstance(step, Unit))

    def attend(waiting: Iterator[Outcome | None] | None = None) -> Outcome | None:
        """Do all that can stop the run from outside. The recorder is between steps, so its work is saved first."""
        if recorder.sink.commit_is_due():
            recorder.commit()
        try:
            interruption.check()
            if progress is not None:
                progress(recorder.position - share.start, len(share))
            return None if waiting is None else next(waiting)
        except BaseException:
            # The first cause is the one to report, and an earlier commit still stands.
            with suppress(OSError):
                recorder.commit()
            raise

    for step in in_turn:
        if isinstance(step, Reuse):
            first = step.node.scenario * step.donor.replicates + step.node.first
            for items, rows in step.donor.slabs(recorder.row_fields, range(first, first + step.node.size)):
                recorder.sink.write_rows(rows, items.start % step.donor.replicates, len(items))
                attend()
            recorder.take_node(step.node)
        else:
            while (outcome := attend(outcomes)) is None:
                pass
            recorder.take_outcome(step, outcome)
    recorder.commit()
    if progress is not None:
        progress(len(share), len(share))
