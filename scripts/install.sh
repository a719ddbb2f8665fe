#!/bin/sh
# For the Makefile: install.sh PYTHON EXTRA installs the project into .venv, and leaves a stamp.
set -eu
python=$1 extra=$2

fail() {
  echo "Error: $*" >&2
  exit 1
}

# One install at a time, or the second would take the first for an interrupted one.
# The lock lasts for as long as this shell, or its pip, has the file open.
exec 9<"$0"
$python -c 'import fcntl; fcntl.flock(9, fcntl.LOCK_EX)' 2>/dev/null || true

if [ -e .venv/unfinished ] || ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
  $python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "Python 3.11 or newer is needed. Name one, as in: make PYTHON=python3.12"
  $python -c 'import ensurepip, venv' 2>/dev/null ||
    fail "$python has no venv module. On Debian or Ubuntu: sudo apt-get install python3-venv"
  [ ! -e .venv ] || echo "The last install did not finish. Making .venv afresh." >&2
  rm -rf .venv
  mkdir .venv
  touch .venv/unfinished
  $python -m venv .venv
fi

touch .venv/unfinished
trap 'fail "The install was interrupted. Run make again."' INT TERM HUP
[ "$extra" = runtime ] && project=. || project=".[$extra]"
echo "Installing $project into .venv. This can take a few minutes." >&2
status=0
.venv/bin/python -m pip install --quiet -c constraints.txt -e "$project" || status=$?
[ $status -le 128 ] || fail "The install was interrupted. Run make again."
rm .venv/unfinished  # pip ended by itself, and left what was there in order
[ $status -eq 0 ] || fail "The install failed for the reason above. Mend that, and run make again."
# pip compiles what it installs, but not an editable project, and Python may be set not to.
.venv/bin/python -m compileall -q app detector migrations rangewatch >/dev/null || true
touch ".venv/has-$extra"
