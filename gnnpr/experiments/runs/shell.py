"""Commands that a run prints for its user to copy."""

import re
import shlex
import shutil
import sys
from pathlib import Path


def quoted(word: object) -> str:
    """One argument. cmd.exe knows only double quotes; POSIX shells take them too, unless they would expand it."""
    text = str(word)
    if re.fullmatch(r"[\w@+=:./-]+", text):
        return text
    return f'"{text}"' if sys.platform == "win32" or not re.search(r'[$`"\\!]', text) else shlex.quote(text)


def program(name: str) -> str:
    """How to call a command of this environment, which `make` uses without activating it."""
    beside = Path(sys.executable).with_name(name)
    if shutil.which(name) or not beside.exists():
        return name
    return quoted(beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside)
