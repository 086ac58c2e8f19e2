"""Running a program, with its time by stage and the peak memory of Python and of Neo4j."""

import os
import re
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

GIB = 2**30
STAGES = {
    "Importing": "import",
    "Starting Neo4j": "start Neo4j",
    "Reading the graph|Putting the events": "read the graph",
    "Reading": "read and check the files",
    "Loading": "load over Bolt",
    "Measuring": "GDS",
    "Computing features": "features",
    "Fitting HMMs": "HMMs",
    "Training": "train",
    "Looking for changes": "older accounts",
    "Finding rings": "rings",
    "Scoring": "features and scores",
    "Finding the reasons": "reasons",
    "Writing|Running the rule": "write to the graph",
}
"""A program names each stage as it begins, in a line on standard error."""
SCORING = ("older accounts", "features and scores")


@dataclass
class Measured:
    seconds: float = 0
    stages: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    python_gib: float = 0
    neo4j_gib: float = 0
    together_gib: float = 0

    def __str__(self) -> str:
        stages = ", ".join(f"{name} {seconds:.0f}" for name, seconds in self.stages.items())
        return (
            f"{self.seconds:.0f} s ({stages}); peak {self.together_gib:.1f} GiB "
            f"(Python {self.python_gib:.1f}, Neo4j {self.neo4j_gib:.1f})"
        )


def watch(*arguments: object, settings: dict[str, str] | None = None) -> Measured:
    """Run `python -m ...`. Its Neo4j is a child process, and so is counted."""
    measured, stage, lines = Measured(), "read and check the files", []
    began = since = time.monotonic()
    with subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        env=os.environ | (settings or {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as program:
        threading.Thread(target=_sample, args=(program, measured), daemon=True).start()
        for line in program.stderr or ():
            lines.append(line)
            step = line.partition("] ")[2] or line
            now = time.monotonic()
            measured.stages[stage] += now - since
            named, since = next((STAGES[s] for s in STAGES if re.match(s, step)), stage), now
            # Today's graph is measured beside the scoring, which goes on meanwhile.
            stage = stage if named == "GDS" and stage in SCORING else named
    if program.returncode:
        raise SystemExit("".join(lines[-20:]))
    measured.stages[stage] += time.monotonic() - since
    measured.seconds = time.monotonic() - began
    return measured


def _sample(program: "subprocess.Popen[str]", measured: Measured) -> None:
    process = psutil.Process(program.pid)
    while program.returncode is None:
        with suppress(psutil.Error):
            python = process.memory_info().rss / GIB
            java = (child for child in process.children() if child.name() == "java")
            neo4j = sum(child.memory_info().rss for child in java) / GIB
            measured.python_gib = max(measured.python_gib, python)
            measured.neo4j_gib = max(measured.neo4j_gib, neo4j)
            measured.together_gib = max(measured.together_gib, python + neo4j)
        time.sleep(0.25)


def announce(stage: str) -> None:
    print(stage, file=sys.stderr, flush=True)
