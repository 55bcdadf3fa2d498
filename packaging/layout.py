"""Prints a linker script that groups a program's functions by the profiles in which they ran.

Usage: layout.py MAP NAME...   reads lld's map, and callgrind's files NAME.* in the current folder
"""

import re
import sys
import textwrap
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

# A pattern may take in this much idle code. Short patterns are fewer, and outlast more changes.
IDLE_BYTES = 1200

HEAD = """\
/* Made by packaging/make-layout. Linux maps a program 64 KiB at a time, so idle code takes memory when it
   lies between code that runs. This puts what SLAC runs in one place, and what MASH adds in another.
   A function that is missing here works all the same. */
SECTIONS {
  /* A panic aborts, so nothing unwinds. */
  /DISCARD/ : { *(.eh_frame .gcc_except_table*) }
  .text.start : { *crt*.o(.text) *builtins*(.text*) }
} INSERT AFTER .text;"""


@dataclass(frozen=True)
class Function:
    section: str
    size: int
    symbols: frozenset[str]

    def parts(self) -> list[str]:
        """The pieces of its section's name, without the hashes that differ from build to build."""
        name = re.sub(r"17h[0-9a-f]{16}E.*|\.\d+$", "", self.section)
        name = re.sub(r"Cs[0-9A-Za-z]+_", "Cs*_", name)
        return re.findall(r"^\.text(?:\.unlikely)?\.(?:_ZN\d+)?[^\d.]*|\.*\d*[^\d.]+|.", name)


def functions_in(link_map: str) -> list[Function]:
    """The map has a line for each section, and after it one for each symbol in that section."""
    sections = re.findall(r"(\w+) +\d+ +\S+:\((\.text\.\S+)\)\n((?:.* {16}[^\s:]+\n)*)", link_map)
    return [Function(name, int(size, 16), frozenset(lines.split()[4::5])) for size, name, lines in sections]


def symbols_run(name: str) -> set[str]:
    profiles = "".join(path.read_text() for path in Path().glob(f"{name}.*"))
    return set(re.findall(r"^fn=([^'\n]+)", profiles, re.MULTILINE))


def cover(functions: list[Function], busy: set[Function], depth: int = 1) -> dict[str, list[Function]]:
    """The shortest starts of names that take in every busy function, each with all that it takes in."""
    families: dict[str, list[Function]] = defaultdict(list)
    for function in functions:
        families["".join(function.parts()[:depth])].append(function)
    chosen: dict[str, list[Function]] = {}
    for start, family in sorted(families.items()):
        if not any(function in busy for function in family):
            continue
        idle = sum(function.size for function in family if function not in busy)
        if all(len(function.parts()) <= depth for function in family):
            chosen[start + ("17h*" if "._ZN" in start else "*")] = family
        elif idle <= IDLE_BYTES:
            chosen[start + "*"] = family
        else:
            chosen |= cover(family, busy, depth + 1)
    return chosen


def main() -> None:
    functions = functions_in(Path(sys.argv[1]).read_text())
    print(HEAD)
    for name in sys.argv[2:]:
        run = symbols_run(name)
        chosen = cover(functions, {function for function in functions if function.symbols & run})
        taken = {function for family in chosen.values() for function in family}
        functions = [function for function in functions if function not in taken]
        lines = textwrap.wrap(" ".join(chosen), 400, break_long_words=False, break_on_hyphens=False)
        print(f"SECTIONS {{ .text.{name} : {{ *(", *lines, ") } } INSERT AFTER .text;", sep="\n")


if __name__ == "__main__":
    main()
