"""Follows a page of the manual as a reader would, and checks each output that the page shows."""

import contextlib
import io
import re
import runpy
import shlex
import subprocess
import sys
import warnings
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from flows.cli import main
from tests.flows.processes import mse

DOCS = Path(__file__).parent.parent / "docs"
FENCED = re.compile(r"(?ms)^```(\w+)\n(.*?)^```")
FILE_NAME = re.compile(r"# ([\w/-]+\.\w+)\n")
WHEN = r"\d{4}-\d\d-\d\d\S*|\d[\d.]*(?= (?:s|seconds|minutes)\b)"
# A measured value has two decimals or more, or is 10.0 or more. Other numbers must be exact:
# counts, years, values such as a weight of 0.5, and those in a name such as `rule[share=0.25]`.
MEASURED = r"(?<![\w=.,-])-?(?:\d+\.\d\d+|\d\d+\.\d)(?![\w]|\.\d)"


class Fenced(NamedTuple):
    """A fenced block of a page."""

    language: str
    text: str


def blocks(page):
    """The fenced blocks of a page, which is named by its path in `docs/`."""
    return [Fenced(*match) for match in FENCED.findall((DOCS / page).read_text("utf-8"))]


def agree(shown, printed):
    """Whether two numbers differ by at most 1 in the last digit, as they may on another CPU."""
    last_digit = Decimal(10) ** Decimal(shown).as_tuple().exponent
    return abs(Decimal(shown) - Decimal(printed)) <= last_digit


def end_of(passage, printed, start):
    """Where the passage first ends in `printed`, searching from `start`. None if it is absent."""
    pattern = r"(?<!\S)" if passage.startswith(" ") else ""
    numbers = []
    for part in re.finditer(f"(?P<when>{WHEN})|(?P<number>{MEASURED})|.", passage.strip()):
        if part["when"]:
            pattern += r"\d\S*"
        elif part["number"]:
            pattern += r"(-?\d+(?:\.\d+)?)"
            numbers.append(part["number"])
        else:
            pattern += re.escape(part[0])
    if passage.endswith(" "):
        pattern += r"(?!\S)"
    for match in re.compile(pattern).finditer(printed, start):
        if all(map(agree, numbers, match.groups())):
            return match.end()
    return None


def assert_shows(shown, printed):
    """Require `shown` to be in `printed`, apart from spacing. `...` stands for any text."""
    flowing = " ".join(printed.split())
    position = 0
    for passage in f" {' '.join(shown.split())} ".split("..."):
        if not passage.strip():
            continue
        position = end_of(passage, flowing, position)
        assert position is not None, f"The page shows:\n{shown}\nBut this was printed:\n{printed}"


class Reader:
    """Someone who does what a page says, from top to bottom, in a folder of their own.

    Commands and Python are run. A block whose first line names a file is added to that file, and
    other TOML to `study`, unless it only quotes that file. A `text` block must be a part of what
    was printed since the last one.

    Everything runs in this process, without Prefect or Dask, unless `as_typed` is set.
    """

    def __init__(self, page, folder):
        self.folder = folder
        self.unread = blocks(page)
        self.study = folder / "study.toml"
        self.as_typed = False
        self.printed = ""
        self.checked = 0  # how much of `printed` came before the last output that the page shows

    def follow(self):
        """Follow the rest of the page, and return all that was printed."""
        while self.unread:
            self.step()
        return self.printed

    def follow_to_output(self):
        """Follow the page to the end of its next output, and return the text of that."""
        while self.unread[0].language != "text":
            self.step()
        return self.step().text

    def skip_to(self, language):
        """Pass over the blocks before the next one in a language, and return that one's text."""
        while self.unread[0].language != language:
            del self.unread[0]
        return self.unread[0].text

    def step(self):
        """Do what the next block says, and return that block."""
        block = self.unread.pop(0)
        named = FILE_NAME.match(block.text)
        if block.language == "text":
            assert_shows(block.text, self.printed[self.checked :])
            self.checked = len(self.printed)
        elif block.language == "sh":
            for line in block.text.replace("\\\n", " ").splitlines():
                self.run(line)
        elif named:
            self.add(block.text, self.folder / named[1])
        elif block.language == "toml":
            self.add(block.text, self.study)
        elif block.language == "python":
            self.run_python(block.text)
        return block

    def add(self, text, file):
        """Add text to the end of a file that does not yet hold it."""
        before = file.read_text("utf-8") if file.exists() else ""
        if text not in before:
            file.write_text(f"{before}{text}\n", "utf-8")

    def run(self, line):
        """Run one `mse` command, which must succeed."""
        program, *arguments = shlex.split(line, comments=True)
        assert program == "mse", line
        if self.as_typed:
            done = mse(*arguments, cwd=self.folder)
            self.printed += done.stdout + done.stderr
            return
        if arguments[0] in ("run", "tune", "condition") and "--no-prefect" not in arguments:
            arguments.append("--no-prefect")
        if arguments[0] in ("run", "tune") and "--workers" not in arguments:
            arguments.append("--workers=0")
        with self.listening():
            status = main(arguments)
        assert status == 0, self.printed

    def run_python(self, code):
        """Run Python that must give no warning."""
        if self.as_typed:
            command = [sys.executable, "-W", "error", "-c", code]
            self.printed += subprocess.check_output(command, cwd=self.folder, text=True)
            return
        script = self.folder / "script.py"
        script.write_text(code, "utf-8")
        with self.listening(), warnings.catch_warnings(action="error"):
            runpy.run_path(str(script))

    @contextlib.contextmanager
    def listening(self):
        """Work in the reader's folder, and keep what a terminal would show."""
        terminal = io.StringIO()
        with (
            contextlib.chdir(self.folder),
            contextlib.redirect_stdout(terminal),
            contextlib.redirect_stderr(terminal),
        ):
            yield
        self.printed += terminal.getvalue()
