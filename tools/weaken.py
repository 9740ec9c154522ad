#!/usr/bin/env python3
"""Shows that the checks can fail, by planting one bug at a time. Not part of CI.

Usage: tools/weaken.py [WORD...]

Each ordering in the source is relaxed in turn, and a loom model must fail. That needs no new build,
since the modelled atomics relax the line that FIFO_RWLOCK_WEAKEN names. Two more bugs, planted in
a copy of the source, are for the sanitizers. With words, only bugs whose names contain one are tried.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

ROOT: Path = Path(__file__).resolve().parent.parent
COPY: Path = ROOT / "target" / "weaken"
TOKEN: str = "src/engine/queue/token.rs"
ORDERING: re.Pattern[str] = re.compile(r"\b(Acquire|Release|AcqRel|SeqCst)\b")
# A compiler fence here orders against a `fork`, which no model can see.
NOT_MODELLED: tuple[str, ...] = ("use ", "//", "compiler_fence")
# The models replace the real primitives with their own, and run neither the tracer nor `checked`.
OUTSIDE_THE_MODELS: tuple[str, ...] = ("src/sys/real", "src/trace", "src/locks/checked", "src/record", "src/locks/inherit.rs")
# The only models that can reach the code whose path has this word.
MODELS_OF: dict[str, str] = {"holds/slot": "readers::", "relay": "relays::", "cancellation": "cancellation::"}


class Bug(NamedTuple):
    name: str
    # Plants the bug, and returns what caught it.
    hunt: Callable[[], str | None]


def evidence(command: list[str], folder: Path, settings: dict[str, str], pattern: str) -> str | None:
    """Runs `command` until it prints a match of `pattern`, and returns its output up to there."""
    output: list[str] = []
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        process_group=0,
    ) as run:
        try:
            for line in run.stdout or []:
                output.append(line)
                if re.search(pattern, line):
                    return "".join(output)
            run.wait()
        finally:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
    if run.returncode != 0:
        sys.exit(f"{''.join(output[-20:])}{command} failed for some other reason")
    return None


def failing_model(arguments: list[str], settings: dict[str, str]) -> str | None:
    # A token that is missing from its list can crash the list before a model sees anything amiss.
    output = evidence([".ci/models", "--test-threads=1", *arguments], ROOT, settings, "FAILED: |SIGSEGV")
    return output and re.findall(r"test (models::\S+) \.\.\.", output)[-1]


@cache
def check_passes(model: str) -> None:
    if failing_model([model], {}):
        sys.exit(f"{model} fails with no bug planted")


def relax(place: str) -> str | None:
    models = [name for word, name in MODELS_OF.items() if word in place]
    # Most are caught by a search that takes a few seconds.
    for deeper in ("-1", "0"):
        if model := failing_model(models, {"FIFO_RWLOCK_WEAKEN": place, "FIFO_RWLOCK_DEEPER": deeper}):
            check_passes(model)
            return model
    return None


def orderings() -> Iterator[Bug]:
    for file in sorted((ROOT / "src").rglob("*.rs")):
        if any(file.is_relative_to(ROOT / folder) for folder in OUTSIDE_THE_MODELS):
            continue
        for number, line in enumerate(file.read_text().splitlines(), start=1):
            if not line.lstrip().startswith(NOT_MODELLED) and (found := ORDERING.search(line)):
                place = f"{file.relative_to(ROOT)}:{number}"
                yield Bug(f"{place} {found[0]}", partial(relax, place))


def plant(sanitizer: str, old: str, new: str) -> str | None:
    text = (ROOT / TOKEN).read_text()
    if old not in text:
        sys.exit(f"{TOKEN} no longer contains `{old}`")
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(ROOT, COPY, ignore=shutil.ignore_patterns("target", ".git"), copy_function=shutil.copy)
    (COPY / TOKEN).write_text(text.replace(old, new, 1))
    # The dependencies are shared. The copy has its own wrapper, which keeps its builds apart.
    settings = {"CARGO_TARGET_DIR": str(ROOT / "target")}
    report = r"\w+Sanitizer: (?:data race|heap-use-after-free)"
    output = evidence([".ci/sanitize", sanitizer], COPY, settings, report)
    return output and re.findall(report, output)[0]


def main(words: list[str]) -> int:
    # So that `evidence` ends the check that it is running.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    bugs = [
        *orderings(),
        Bug(
            "thread sanitizer, a grant that releases nothing",
            partial(plant, "thread", "{ READING }, Release);", "{ READING }, Relaxed);"),
        ),
        Bug(
            "address sanitizer, a token used after it is freed",
            partial(
                plant,
                "address",
                "wait(Entry(NonNull::from(self)))",
                "let freed = NonNull::from(&*Box::new(Token::new())); wait(Entry(freed))",
            ),
        ),
    ]
    chosen = [bug for bug in bugs if not words or any(word in bug.name for word in words)]
    if not chosen:
        sys.exit("no bug has such a name")
    survivors = 0
    for bug in chosen:
        catcher = bug.hunt()
        survivors += catcher is None
        print(f"{bug.name}: {catcher or 'SURVIVED'}", flush=True)
    return min(survivors, 1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
