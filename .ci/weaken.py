#!/usr/bin/env python3
"""Shows that the checks can fail, by planting one bug at a time in a copy of the source.

Each non-relaxed ordering is weakened in turn, and a loom model or ThreadSanitizer must notice.
Two more bugs are aimed at the sanitizers. Not part of CI. Usage: .ci/weaken.py
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT: Path = Path(__file__).resolve().parent.parent
COPY: Path = ROOT / "target" / "weaken"
MODELS: list[str] = [".ci/models", "--skip", "four_threads"]
THREAD: list[str] = [".ci/sanitize", "thread"]
ADDRESS: list[str] = [".ci/sanitize", "address"]
EVIDENCE: re.Pattern[str] = re.compile(r"Causality violation|deadlock|assertion|aborting|\w+Sanitizer: [a-zA-Z -]+")


class Bug(NamedTuple):
    name: str
    file: Path
    text: str
    checks: list[list[str]]


def orderings() -> Iterator[Bug]:
    for file in sorted((COPY / "src").rglob("*.rs")):
        text: str = file.read_text()
        for match in re.finditer(r"\b(Acquire|Release|AcqRel|SeqCst)\b(?=[,)])", text):
            line: str = text[text.rfind("\n", 0, match.start()) + 1 : match.start()].strip()
            if file.name == "tests.rs" or line.startswith(("use ", "//")):
                continue
            number: int = text.count("\n", 0, match.start()) + 1
            name: str = f"{file.relative_to(COPY)}:{number} {match[0]}"
            yield Bug(name, file, f"{text[: match.start()]}Relaxed{text[match.end() :]}", [MODELS, THREAD])


def planted(name: str, path: str, old: str, new: str, check: list[str]) -> Bug:
    text: str = (COPY / path).read_text()
    if old not in text:
        sys.exit(f"{path} no longer contains `{old}`")
    return Bug(name, COPY / path, text.replace(old, new, 1), [check])


def caught_by(check: list[str]) -> str | None:
    # `--nocapture`, since a model that fails while a token is on loan aborts.
    command: list[str] = check + (["--nocapture"] if check is MODELS else [])
    with subprocess.Popen(
        command, cwd=COPY, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, process_group=0
    ) as run:
        for line in run.stdout or []:
            if found := EVIDENCE.search(line):
                subprocess.run(["kill", "--", f"-{run.pid}"], check=False)
                return f"{' '.join(check[:1] if check is MODELS else check)}: {found[0].strip()}"
    if run.returncode != 0:
        sys.exit(f"{command} failed for some other reason")
    return None


def main() -> int:
    shutil.rmtree(COPY / "src", ignore_errors=True)
    shutil.copytree(
        ROOT, COPY, ignore=shutil.ignore_patterns("target", ".git"), dirs_exist_ok=True, copy_function=shutil.copy
    )
    grant: str = "status.store(if writes { WRITING } else { READING }, Release);"
    bugs: list[Bug] = [
        *orderings(),
        planted("a grant that releases nothing", "src/engine/queue/token.rs", grant, grant.replace("Release", "Relaxed"), THREAD),
        planted(
            "a token used after it is freed",
            "src/engine/queue/token.rs",
            "wait(token, Entry(NonNull::from(token)))",
            "let freed = NonNull::from(&*Box::new(Token::new())); wait(token, Entry(freed))",
            ADDRESS,
        ),
    ]
    survivors: int = 0
    for bug in bugs:
        original: str = bug.file.read_text()
        bug.file.write_text(bug.text)
        evidence: str | None = next(filter(None, map(caught_by, bug.checks)), None)
        bug.file.write_text(original)
        survivors += evidence is None
        print(f"{bug.name}: {evidence or 'SURVIVED'}", flush=True)
    return min(survivors, 1)


if __name__ == "__main__":
    sys.exit(main())
