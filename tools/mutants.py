#!/usr/bin/env python3
"""Shows that the tests notice a changed line. Not part of CI.

Usage: tools/mutants.py [--since COMMIT] SECONDS [WORD...]

`cargo mutants` lists the mutants: small changes to the files that .cargo/mutants.toml names. A build
for each would take hours. So they are all compiled at once, into a copy of the source, where an
environment variable chooses among the versions of a function. Each mutant then gets the tests and
models that reach its function, quickest first, until one fails or SECONDS have passed. With words,
only mutants whose names contain one are tried. With `--since`, only those in lines that have changed
since COMMIT are built.

A later run goes on with the survivors, and with the tests that they have yet to get. Remove
target/mutants to start again. A test that overruns its time has caught its mutant, so run nothing
else meanwhile.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from argparse import SUPPRESS, ArgumentParser, RawDescriptionHelpFormatter
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from pickle import dumps, loads
from typing import Any

ROOT: Path = Path(__file__).resolve().parent.parent
WORK: Path = ROOT / "target" / "mutants"
COPY: Path = WORK / "source"
STATE: Path = WORK / "state"
DIFF: Path = WORK / "diff"
# One byte for each mutant, which a test sets when it calls that mutant's function.
REACHED: Path = WORK / "reached"

CARGO_TEST: list[str] = ["cargo", "test", "--package=fifo-rwlock", "--no-run", "--message-format=json"]
BUILDS: list[tuple[list[str], dict[str, str]]] = [
    (["--tests", "--features=record", "--profile=mutants"], {}),
    (["--lib", "--profile=models", "--target-dir=target/loom"], {"RUSTFLAGS": "--cfg fifo_rwlock_loom"}),
]

# Added to the crate. After the start it neither allocates nor makes a system call.
SWITCH: str = """
static MUTANT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(usize::MAX);
static mut REACHED: *mut u8 = std::ptr::null_mut();

fn mutant(first: usize) -> usize {
    unsafe { if !REACHED.is_null() { REACHED.add(first).write_volatile(1) } }
    MUTANT.load(std::sync::atomic::Ordering::Relaxed)
}

#[used]
#[unsafe(link_section = ".init_array.00101")]
static CHOOSE_MUTANT: unsafe extern "C" fn() = {
    unsafe extern "C" fn choose() { unsafe {
        let (mutant, path) = (libc::getenv(c"MUTANT".as_ptr()), libc::getenv(c"REACHED".as_ptr()));
        if !mutant.is_null() {
            MUTANT.store(libc::atoi(mutant) as usize, std::sync::atomic::Ordering::Relaxed);
        } else if !path.is_null() {
            let file = libc::open(path, libc::O_RDWR);
            let bytes = libc::mmap(std::ptr::null_mut(), 1 << 16, libc::PROT_WRITE, libc::MAP_SHARED, file, 0);
            if bytes != libc::MAP_FAILED { REACHED = bytes.cast() }
        }
    } }
    choose
};
"""


@dataclass
class Mutant:
    number: int
    name: str
    file: str
    # Offsets in the file: of the function's body with its braces, and of the text to replace.
    body: tuple[int, int]
    span: tuple[int, int]
    replacement: str
    # The number of the first mutant in the same function.
    first: int = 0
    passed: set[str] = field(default_factory=set)
    caught_by: str | None = None


@dataclass
class Test:
    program: str
    name: str
    seconds: float
    reached: bytes

    def label(self) -> str:
        return f"{Path(self.program).name.rsplit('-')[0]}: {self.name}"


def list_mutants(since: str | None) -> Iterator[Mutant]:
    command = ["cargo", "mutants", "--list", "--json"]
    if since:
        DIFF.write_bytes(subprocess.check_output(["git", "diff", since, "--", "src"], cwd=ROOT))
        command.append(f"--in-diff={DIFF}")
    listed = json.loads(subprocess.check_output(command, cwd=COPY))
    for number, entry in enumerate(listed):
        text = (COPY / entry["file"]).read_text()
        span = offsets(text, entry["span"])
        # A nested function is switched as part of the function around it.
        around = (offsets(text, e["function"]["span"]) for e in listed if e["file"] == entry["file"] and e["function"])
        start, end = min((f for f in around if f[0] <= span[0] < f[1]), default=(0, 0))
        head = re.compile(r"^[^/\n]*\bfn \w[^{]*", re.MULTILINE).search(text, text.rfind("\n", 0, start) + 1, end)
        # Constants and const functions cannot ask for the mutant.
        if head and "const " not in head[0].partition("fn ")[0]:
            yield Mutant(number, entry["name"], entry["file"], (head.end(), end), span, entry["replacement"])


def offsets(text: str, span: dict[str, Any]) -> tuple[int, int]:
    lines = text.splitlines(keepends=True)
    start, end = (sum(map(len, lines[: p["line"] - 1])) + p["column"] - 1 for p in (span["start"], span["end"]))
    return start, end


def write_switches(mutants: list[Mutant], originals: dict[str, str]) -> dict[tuple[str, int], int]:
    """Returns the number of the mutant that each line of the new source belongs to."""
    owners: dict[tuple[str, int], int] = {}
    for file, text in originals.items():
        new, done = "", 0
        in_file = sorted((m for m in mutants if m.file == file), key=lambda m: m.body)
        for (start, end), group in groupby(in_file, key=lambda m: m.body):
            versions = list(group)
            first, numbers = versions[0].number, " | ".join(str(m.number) for m in versions)
            new += f"{text[done:start]}{{ match crate::mutant({first}) {{\n"
            new += f"m if !matches!(m, {numbers}) => {text[start:end]}\n"
            for m in versions:
                arm = f"{m.number} => {text[start : m.span[0]]}{m.replacement}{text[m.span[1] : end]}\n"
                line = new.count("\n") + 1
                owners |= {(file, line + n): m.number for n in range(arm.count("\n"))}
                new, m.first = new + arm, first
            new, done = new + "_ => unreachable!() } }", end
        (COPY / file).write_text(new + text[done:])
    return owners


def places(node: Any) -> Iterator[tuple[str, int]]:
    """Every line that a compiler's message mentions, through macros too."""
    if isinstance(node, dict):
        if "line_start" in node:
            yield node["file_name"], node["line_start"]
        node = list(node.values())
    for child in node if isinstance(node, list) else []:
        yield from places(child)


def build(mutants: list[Mutant]) -> tuple[list[Mutant], list[str]]:
    """Drops mutants until the rest compile. Returns those, and the test programs."""
    originals = {m.file: (COPY / m.file).read_text() for m in mutants}
    while True:
        owners, programs = write_switches(mutants, originals), []
        for arguments, settings in BUILDS:
            command = [".ci/with-flags", "--cap-lints=allow", *CARGO_TEST, *arguments]
            cargo = subprocess.run(command, cwd=COPY, env=os.environ | settings, stdout=subprocess.PIPE)
            messages = [json.loads(line) for line in cargo.stdout.splitlines()]
            if cargo.returncode != 0:
                break
            programs += [m["executable"] for m in messages if m.get("executable") and m["profile"]["test"]]
        else:
            return mutants, programs
        errors = [m["message"] for m in messages if m["reason"] == "compiler-message"]
        broken = {next((owners[p] for p in places(e) if p in owners), None) for e in errors} - {None}
        if not broken:
            sys.exit("".join(e["rendered"] for e in errors) + "the build failed, and no mutant is to blame")
        mutants = [m for m in mutants if m.number not in broken]


def passes(program: str, test: str, settings: dict[str, str], seconds: float) -> bool:
    settings = os.environ | settings | {"PROPTEST_CASES": "32", "PROPTEST_MAX_SHRINK_ITERS": "0", "CI": "true"}
    quiet = subprocess.DEVNULL
    command = ["timeout", "--signal=KILL", f"{seconds}", program, "--exact", test]
    with subprocess.Popen(command, cwd=COPY, env=settings, stdout=quiet, stderr=quiet, process_group=0) as run:
        try:
            return run.wait() == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def measure(program: str) -> Iterator[Test]:
    """Runs each test with no mutant, to learn its time and what it reaches."""
    for name in re.findall(r"^(\S+): test$", subprocess.check_output([program, "--list"], text=True), re.MULTILINE):
        REACHED.write_bytes(bytes(1 << 16))
        start = time.monotonic()
        if passes(program, name, {"REACHED": str(REACHED)}, 10):
            yield Test(program, name, time.monotonic() - start, REACHED.read_bytes().rstrip(b"\0"))
        else:
            print(f"left out, since it is slow or fails with no mutant: {name}", flush=True)


def prepare(since: str | None) -> tuple[list[Mutant], list[Test]]:
    shutil.copytree(ROOT, COPY, ignore=shutil.ignore_patterns("target", ".git"), dirs_exist_ok=True)
    with (COPY / "src/lib.rs").open("a") as root:
        root.write(SWITCH)
    mutants, programs = build(list(list_mutants(since)))
    tests = [test for program in programs for test in measure(program)]
    STATE.write_bytes(dumps((mutants, tests)))
    return mutants, tests


def hunt(mutant: Mutant, tests: list[Test], catches: Counter[str | None], seconds: float) -> None:
    """`catches` counts each test's catches in the mutant's file. Those tests go first."""
    end = time.monotonic() + seconds
    reaching = (t for t in tests if any(t.reached[mutant.first :][:1]) and t.label() not in mutant.passed)
    for test in sorted(reaching, key=lambda t: t.seconds / (1 + 100 * catches[t.label()])):
        if time.monotonic() > end:
            return
        if not passes(test.program, test.name, {"MUTANT": str(mutant.number)}, 2 + 5 * test.seconds):
            mutant.caught_by = test.label()
            return
        mutant.passed.add(test.label())


def main() -> None:
    parser = ArgumentParser(description=__doc__, usage=SUPPRESS, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("--since")
    parser.add_argument("seconds", type=int)
    parser.add_argument("words", nargs="*", default=[""])
    options = parser.parse_args()
    seconds, words = options.seconds, options.words
    mutants, tests = loads(STATE.read_bytes()) if STATE.exists() else prepare(options.since)
    chosen = [m for m in mutants if any(word in m.name for word in words)]
    for mutant in chosen:
        if not mutant.caught_by:
            hunt(mutant, tests, Counter(m.caught_by for m in mutants if m.file == mutant.file), seconds)
            STATE.write_bytes(dumps((mutants, tests)))
            print(f"{mutant.name}: {mutant.caught_by or f'SURVIVED {len(mutant.passed)} tests'}", flush=True)
    print(f"{sum(m.caught_by is not None for m in chosen)} of {len(chosen)} mutants that build are caught")


if __name__ == "__main__":
    main()
