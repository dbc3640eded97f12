"""Run anycone from a clone, with no set-up of your own.

    python3 run.py solve examples/diet.mps    any command of `anycone`
    python3 run.py test [PYTEST OPTIONS]      the tests

The first use makes .venv beside this file and installs into it. Nothing else is changed.
"""

import hashlib
import importlib.util
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
NO_PIP = """\
run.py: this Python has neither ensurepip nor pip, so it cannot install anything.
On Debian or Ubuntu, add them and try again:  sudo apt install python3-venv"""


def succeeds(*command: object) -> bool:
    """Whether a command exits with 0. Its output is dropped."""
    return subprocess.run(list(map(str, command)), capture_output=True).returncode == 0


def installer() -> list:
    """A pip command that installs into .venv, which is made if need be."""
    if not PYTHON.exists():
        venv.create(VENV, symlinks=os.name != "nt")
    own = [PYTHON, "-m", "pip"]
    if succeeds(*own, "--version") or succeeds(PYTHON, "-m", "ensurepip", "--default-pip"):
        return own
    # Debian ships ensurepip apart from Python, but any pip can serve another environment.
    if importlib.util.find_spec("pip"):
        return [sys.executable, "-m", "pip", "--python", PYTHON]
    sys.exit(NO_PIP)


def install(extras: str) -> None:
    """Install the clone in editable form, unless its place and its needs are as last time."""
    stamp = VENV / f"installed{extras}"
    state = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == state:
        return
    command = [*installer(), "install", "--quiet", "--editable", f".{extras}"]
    if not sys.dont_write_bytecode:
        command.append("--no-compile")  # Python compiles the few modules that it imports.
    print(f"run.py: installing into {VENV}; this happens once", file=sys.stderr)
    if subprocess.run(list(map(str, command)), cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("run.py: the installation failed; pip's reason is above")
    stamp.write_text(state)


def main(arguments: list) -> int:
    """Set up, and hand over to anycone or pytest."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"run.py: anycone needs Python 3.11 or later, not {sys.version.split()[0]}")
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] == "test":
        install("[test]")
        os.chdir(ROOT)
        # Each worker starts on its own stretch of the tests, so that they compile different
        # kernels, and find each other's in the disk cache.
        module = ["pytest", "--numprocesses=auto", "--maxprocesses=6", "--dist=worksteal"]
        arguments = arguments[1:]
    else:
        install("")
        module = ["anycone"]
    command = [str(PYTHON), "-P", "-m", *module, *arguments]
    if os.name == "nt":
        return subprocess.run(command).returncode
    os.execv(PYTHON, command)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except OSError as error:
        sys.exit(f"run.py: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
