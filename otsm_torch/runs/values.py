"""Reading values as people type them. Every scalar comes in as text, and its setting's type says what it means."""

import ast
import math
import re
from pathlib import Path
from typing import Any

import yaml

from ..io.files import read_text
from ..support.errors import SettingError

MAX_POINTS = 10_000
_MAX_NODES = 50_000
_MAX_DEPTH = 20
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOTHING = "", "~", "null", "none"


def read_yaml(path: Path) -> dict[str, Any]:
    """A config file as nested dicts, lists and strings. A title line is passed over."""
    lines = read_text(path, "--config", 1).expandtabs(4).split("\n")
    first = next((index for index, line in enumerate(lines) if line.strip()), 0)
    starts_as_yaml = re.search(r":|^\s*(#|%|-|\{)", lines[first])
    if not starts_as_yaml and any(":" in line for line in lines[first + 1 :]):
        lines[first] = ""
    tree = parse_yaml("\n".join(lines), str(path))
    if not isinstance(tree, dict):
        raise SettingError(f"{path} holds no settings: write lines of the form 'key: value'")
    return tree


def parse_yaml(text: str, source: str) -> Any:
    """Scalars stay text: YAML's own rules would read 1e-3 as a word and 10:5:30 as 36330."""
    seen = 0

    def convert(node: yaml.Node, depth: int) -> Any:
        nonlocal seen
        seen += 1
        if seen > _MAX_NODES or depth > _MAX_DEPTH:
            raise RecursionError
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, depth + 1) for item in node.value]
        if not isinstance(node, yaml.MappingNode):
            return node.value
        table: dict[str, Any] = {}
        for key, value in node.value:
            name = str(convert(key, depth + 1))
            if name.lower() in map(str.lower, table):
                raise SettingError(f"{source}, line {key.start_mark.line + 1}: {name} is given twice: keep one")
            table[name] = convert(value, depth + 1)
        return table

    try:
        root = yaml.compose(text, yaml.BaseLoader)
        return None if root is None else convert(root, 0)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SettingError(
            f"{source}{line} is not valid YAML ({error.problem}): check colons and indentation"
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, SettingError):
            raise
        raise SettingError(f"{source} holds a character that YAML does not allow: save it as plain text") from None
    except RecursionError:
        raise SettingError(f"{source} is too long or too deeply nested for settings: is it the right file?") from None


def is_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _NOTHING)


def guess(value: Any) -> Any:
    """Text as the number, truth value or None that it spells, in lists and dicts too, but for a class's arguments."""
    if isinstance(value, dict):
        return {key: item if key == "init_args" else guess(item) for key, item in value.items()}
    if isinstance(value, list):
        return [guess(item) for item in value]
    if is_nothing(value):
        return None
    if not isinstance(value, str):
        return value
    text = value.strip().lower().replace("−", "-")
    if re.fullmatch(r"[+-]?[0-9]{1,30}", text):
        return int(text)
    if (ratio := re.fullmatch(r"([+-]?[0-9]{1,15}) */ *([1-9][0-9]{0,14})", text)) is not None:
        return int(ratio[1]) / int(ratio[2])
    try:
        number = float(re.sub(r"\.(nan|inf)$", r"\1", text))
    except ValueError:
        return _WORDS.get(text, value)
    is_count = "e" in text and number.is_integer() and abs(number) < 2**53  # Such as 1e6 frames.
    return int(number) if is_count else number


def parse_numbers(name: str, value: Any) -> list[float]:
    """``10``, ``[0, 5, 10]``, ``0 5 10``, ``0,5; 1,5`` or MATLAB's ``0:5:30`` and ``0:30``."""
    text = " ".join(map(str, value)) if isinstance(value, list) else str(value)
    text = re.sub(r"\s*:\s*", ":", text.strip().replace("−", "-"))
    if (pair := re.fullmatch(r"(-?[0-9]{1,9}),([0-9]{1,9})", text)) and int(pair[1]) >= int(pair[2]):
        raise SettingError(
            f"{name}: {text} may be one number or two: write {pair[1]}.{pair[2]} or [{pair[1]}, {pair[2]}]"
        )
    if ";" in text and "." not in text:  # Semicolons part the numbers, so the commas are decimal ones.
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    numbers: list[float] = []
    for word in re.findall(r"[^\s,;\[\]]+", text):
        numbers += _parse_range(name, word, numbers_before=len(numbers))
    if not numbers:
        raise SettingError(f"{name} must be numbers such as 10, [0,5,10] or 0:5:30, got none")
    return numbers


def _parse_range(name: str, word: str, numbers_before: int) -> list[float]:
    """One number, ``start:stop`` or ``start:step:stop``."""
    parts = [guess(part) for part in word.split(":")]
    are_numbers = all(type(part) in (int, float) and math.isfinite(part) for part in parts)
    if len(parts) > 3 or not are_numbers:
        raise SettingError(f"{name} must be numbers such as 10, [0,5,10] or 0:5:30, got {word[:30]!r}")
    start = parts[0]
    step = parts[1] if len(parts) == 3 else 1
    stop = parts[-1]

    steps = (stop - start) / step if step else -1
    if not 0 <= steps < MAX_POINTS - numbers_before:
        count = f", not {steps + 1 + numbers_before:,.0f}" if steps > 0 else ""
        raise SettingError(
            f"{name}: {word[:30]} must be start:step:stop, and give from 1 to {MAX_POINTS} values{count}"
        )
    if len(parts) == 3 and 0 < steps < 1 - 1e-9:
        raise SettingError(
            f"{name}: {word[:30]} would be one value, because the order is MATLAB's start:step:stop: "
            f"write {start:g}:{stop:g}:{step:g}"
        )
    whole_steps = math.floor(steps + 1e-9)
    return [round(float(start + index * step), 10) for index in range(whole_steps + 1)]


def parse_points(name: str, value: Any) -> list[str]:
    """Complex numbers as Python or MATLAB writes them. They stay text, which YAML can store."""
    words = value if isinstance(value, list) else re.split("[,;]", str(value).strip().strip("[]"))
    try:
        return [str(complex(str(word).replace(" ", "").replace("i", "j"))) for word in words]
    except ValueError:
        raise SettingError(f"{name} must be complex numbers such as [1+1j, 1-1j, -1+1j, -1-1j]") from None


def parse_variations(value: Any) -> dict[str, list[Any]]:
    """``KEY=V1,V2`` words, or a table of keys and their values. ``0:10:30`` among the values stands for four."""
    table: dict[str, list[Any]] = {}
    for key, values in _keys_and_values(value):
        if isinstance(values, str):
            values = _split_outside_brackets(values)
        has_values = isinstance(values, list) and values and all(item != "" for item in values)
        if not (key.strip() and has_values):
            raise SettingError(f"vary must give a setting and its values, such as detector=LMMSE,EP, got {key[:60]!r}")
        if key.strip().lower() in map(str.lower, table):
            raise SettingError(f"vary: {key} is given twice: list all its values at once")
        table[key.strip()] = _expand_ranges(key, values)
    return table


def _keys_and_values(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, dict):
        return list(value.items())
    words = value if isinstance(value, list) else [value]
    parted = [str(word).partition("=") for word in words]
    return [(key, values) for key, _, values in parted]


def _expand_ranges(key: str, values: list[Any]) -> list[Any]:
    expanded = []
    for value in values:
        if isinstance(value, str) and re.fullmatch(r"[-+\d.e]+(:[-+\d.e]+){1,2}", value):
            expanded += [f"{number:.10g}" for number in parse_numbers(key, value)]
        else:
            expanded.append(value)
    return expanded


def list_items(value: Any) -> list[Any] | None:
    """The items of a list such as ``[Tone(0), ADC(3, 2)]``, or None if it is none. YAML parts it at every comma."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = f"[{','.join(value)}]"
    if isinstance(value, str) and (listed := re.fullmatch(r"\s*\[(.*)\]\s*", value, re.DOTALL)):
        return [item for item in _split_outside_brackets(listed[1]) if item]
    return value if isinstance(value, list) else None


def _split_outside_brackets(text: str) -> list[str]:
    parts = [""]
    depth = 0
    for letter in text:
        if letter in "([{":
            depth += 1
        elif letter in ")]}":
            depth -= 1
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def parse_call(name: str, text: str) -> tuple[str, list[str], dict[str, str]]:
    """``Kaiser``, ``Kaiser(4)`` or ``Kaiser(beta=4)`` as the name and its arguments, still as text."""
    head, bracket, rest = text.strip().partition("(")
    if not bracket:
        return head, [], {}
    source = f"f({rest}"
    try:
        call = ast.parse(source, mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise SyntaxError
        positional = [_as_text(argument, source) for argument in call.args]
        named = {str(keyword.arg): _as_text(keyword.value, source) for keyword in call.keywords}
        return head.strip(), positional, named
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise SettingError(
            f"{name}: cannot read {text[:60]!r}: write it as Name(key=value), with paths in quotes"
        ) from None


def _as_text(node: ast.expr, source: str) -> str:
    """As it was typed. To Python, the folder in ``runs/1.10/a.npz`` is the number 1.1."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    if any(isinstance(part, ast.Dict) for part in ast.walk(node)):  # YAML needs a space after each colon.
        return ast.unparse(node)
    return ast.get_source_segment(source, node) or ""
