"""Runs the toy job as a program: child.py OUT JOB_OPTIONS RUN_OPTIONS, with options as JSON.

It prints each count of progress, so that a test can act at a known stage.
"""

import json
import sys
from pathlib import Path

from fastdemog._store import run_file
from tests.execution.toy import Toy, run

if __name__ == "__main__":
    job, options = Toy(**json.loads(sys.argv[2])), json.loads(sys.argv[3])
    run_file.COMMIT_SECONDS = options.pop("commit_seconds", 1e9)
    if limit := options.pop("file_size_limit", None):
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    run(job, Path(sys.argv[1]), progress=lambda done, _: print(done, flush=True), **options)
