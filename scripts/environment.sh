# Sourced from the project's root: makes .venv if need be, installs the project with the extra in $1, and activates it.
if [ ! -x .venv/bin/python ]; then
  for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python ""; do
    [ -n "$python" ] || { echo "fastdemog needs Python 3.11 or later. Name one with PYTHON=..." >&2; exit 1; }
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
  done
  # Debian's Python comes without ensurepip, but its pip can fill an environment from outside.
  "$python" -m venv .venv >/dev/null 2>&1 ||
    { "$python" -m venv --clear --without-pip .venv && "$python" -m pip --python .venv/bin/python install -q pip; }
fi
export PATH="$PWD/.venv/bin:$PATH"
stamp=".venv/installed-${1:-core}"
if [ ! "$stamp" -nt pyproject.toml ] || [ ! "$stamp" -nt constraints.txt ]; then
  echo "Installing into .venv" >&2
  python -m pip install -q --disable-pip-version-check -c constraints.txt -e ".${1:+[$1]}"
  touch "$stamp"
fi
