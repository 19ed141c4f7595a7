"""Paths and labels as people type them, put into the grammar of Hydra's overrides.

Unquoted, that grammar reads `2026_12_20` as a number and a backslash as an escape, and refuses accents, brackets,
apostrophes and `~`.
"""

import os
import re
from collections.abc import Collection

from hydra.core.override_parser.types import Quote, QuotedString

SWEEP_FOLDER = "hydra.sweep.dir"
_FOLDERS = ("run_dir", SWEEP_FOLDER)  # never a list or a sweep
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_QUOTED_ITEM = rf"\s*(?:{_QUOTED})\s*(?=[,\]]|$)"
_LIST = rf"\s*\[(?:(?<=[\[,]){_QUOTED_ITEM}|.)*?\]\s*(?=,\s*\[|$)"
_ITEM = re.compile(rf"(?:{_QUOTED_ITEM}|{_LIST}|(?:\$\{{[^}}]*\}}|\\,|[^,])*)(?=,|$)", re.DOTALL)
_FUNCTION = re.compile(r"(choice|glob|range|shuffle|sort|str|tag)\(.*\)")
_WORD = re.compile(r"(?!(true|false|inf|nan)$)[a-z_/][\w/.\-]*", re.ASCII | re.IGNORECASE)
_HYDRA_ESCAPE = re.compile(r"\\([\\()\[\]{}:=, \t])")


def as_typed(override: str, keys: Collection[str]) -> str:
    """The override with its values quoted, if its key is one of `keys`. Doing it again changes nothing."""
    key, _, value = override.partition("=")
    name = key.lstrip("+~").removeprefix("then.")
    if name in _FOLDERS or (name in keys and _exists(value)):
        return f"{key}={_quoted(value)}"
    if name not in keys or _FUNCTION.fullmatch(value):
        return override
    return f"{key}={_values(value)}"


def in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def text_of(value: str) -> str:
    """The text that one value stands for, whether it was typed with quotes or without."""
    if not re.fullmatch(_QUOTED, value):
        return value.replace("\\,", ",")
    return re.sub(rf"\\+{value[0]}", lambda escaped: escaped[0][1::2], value[1:]).removesuffix(value[0])


def _values(text: str) -> str:
    """One value, or several with commas between them, each of which may be a list."""
    values, position = [], 0
    while position <= len(text) and (item := _ITEM.match(text, position)):
        # A folder that Windows has completed ends in a backslash, which then escapes no comma.
        end = next((found.end() for found in re.finditer(r"\\(?=,)", item[0]) if _exists(item[0][: found.end()])), None)
        value, position = item[0][:end].strip(), position + len(item[0][:end]) + 1
        if value.startswith("[") and value.endswith("]") and not _exists(value):
            values.append(f"[{_values(value[1:-1])}]")
        else:
            unescaped = _HYDRA_ESCAPE.sub(r"\1", value)
            values.append(_quoted(unescaped if _exists(unescaped) and not _exists(value) else value))
    return ",".join(values)


def _quoted(value: str) -> str:
    if not value or _WORD.fullmatch(value) or re.fullmatch(_QUOTED, value):
        return value
    return in_quotes(re.sub(r"\\+(?=\$\{)", r"\g<0>\g<0>", text_of(value)))  # runs\${seed} is still interpolated


def _exists(path: str) -> bool:
    return os.path.exists(os.path.expanduser(path))
