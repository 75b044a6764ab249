"""What the kernels compile to, and where their cache goes."""

import os
import platform
import re
import subprocess
import sys

import pytest

from fastdemog_kernels import abundance, arithmetic, covariance, streams, transcendental, two_stage

HOT = [
    arithmetic.multiply,
    arithmetic.dot_rows,
    transcendental.exponential,
    abundance.settle,
    two_stage.step_of_two,
    covariance.add_moments,
    covariance.add_few_moments,
    streams.draw_words,
]
X86 = platform.machine().lower() in ("x86_64", "amd64")


@pytest.mark.skipif(not X86, reason="reads x86 assembly")
@pytest.mark.parametrize("operation", HOT, ids=lambda operation: operation.name)
def test_hot_operations_are_packed(operation):
    assembly = operation.assembly()
    assert re.search(r"\bv?((add|mul|fmadd\d+)pd|paddq)\b", assembly)
    assert not re.search(r"\bv?(add|sub|mul|div|fmadd\d+)sd\b", assembly)


def test_a_run_needs_no_writable_home_and_says_when_it_compiles(tmp_path):
    # A file where a folder should be stops even root from writing there.
    blocked = tmp_path / "file"
    blocked.touch()
    study = tmp_path / "study.toml"
    study.write_text("[model]\nmatrix = [[1.5]]\n[run]\ninitial = [1]\nseed = 1")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "below"))
    line = [sys.executable, "-m", "fastdemog", "run", study]
    first, second = (
        subprocess.run(line, env=environment | {"TMPDIR": str(tmp_path)}, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert first.stdout == second.stdout


@pytest.mark.skipif(not X86, reason="names an x86 processor")
def test_bits_are_the_same_with_avx2_alone():
    program = (
        "import hashlib, fastdemog as fd\n"
        "result = fd.run('two-stage', seed=1, set={'run.demographic_stochasticity': True, 'run.initial_total': 100})\n"
        "print(hashlib.sha256(b''.join(x.values.tobytes() for x in result.fillna(0).values())).hexdigest())"
    )
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}
    native, avx2 = (
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | extra) for extra in ({}, narrow)
    )
    assert native == avx2
