"""Regenerate docs/features.md and docs/reasons.md from their declarations in the code."""

import re
from collections.abc import Mapping
from pathlib import Path

from tipoff.detectors.accounts.families import CATALOG
from tipoff.detectors.registry import DETECTORS
from tipoff.detectors.sessions import features as sessions
from tipoff.detectors.signups import features as signups
from tipoff.engine.declaration import Family, Feature

PAGE = Path(__file__).parents[1] / "docs" / "features.md"
REASONS = PAGE.with_name("reasons.md")
INTRODUCTION = """\
# Feature catalog

Every feature, by family, as `python -m scripts.feature_catalog` reads them from the code. A word in
braces stands for several columns, such as one for each activity. A family's name in parentheses is
what the setting `exclude_families` takes. [The method](method.md) says how they are computed. The
last two sections belong to the detectors for [sign-ups](signups.md) and [sessions](sessions.md).
"""
OF_REASONS = """\
# Reason codes

Every reason has a code, which stays the same from release to release while its sentence may change.
The codes are in `reason_codes`: in the output files, in the graph and over HTTP. The queue can be
filtered by them. An account may also have a code of its sign-up. [The method](method.md#scores)
says how an account's reasons are chosen. `python -m scripts.feature_catalog` writes this page.

A reason is a fact that can be checked against the rows and quoted in a report.

- "Most accounts" are nine in ten normal accounts of about the same age.
- Dates and times are in UTC. A window such as "the last week" ends at the time of the scoring. One
  that ended earlier, as for an account that is already labeled fraud, gives its date.
- "At least" marks a count of known fraud that may be a little low, because a fiftieth of the labels
  is hidden from each account.
- The reasons of a flagged account name the accounts that they are about. Those of any other account
  give only their number.
- If nothing is unusual by itself, the one reason is `no_single_fact`.
"""


def sentence(feature: Feature) -> str:
    return re.sub("{period}|{so_far}", "", feature.sentence).replace("{gained}", "Used")


def section(family: Family) -> str:
    rows = "".join(f"| {each.title} | {sentence(each)}. |\n" for each in family.features.values())
    heading = f"\n## {family.title} (`{family.name}`)\n\n{family.description}\n\n"
    return f"{heading}| feature | in the full breakdown |\n|---|---|\n{rows}"


def listed(title: str, features: Mapping[str, Feature]) -> str:
    rows = "".join(f"| `{name}` | {f.title} | {f.sentence} |\n" for name, f in features.items())
    return f"\n## {title}\n\n| name | feature | meaning |\n|---|---|---|\n{rows}"


def page() -> str:
    others = listed("Sign-up stage", signups.FEATURES) + listed("Sessions", sessions.FEATURES)
    return INTRODUCTION + "".join(map(section, CATALOG.values())) + others


def reasons_page() -> str:
    tables = (
        f"\n## {detector.title.capitalize()}\n\n| code | meaning |\n|---|---|\n"
        + "".join(f"| `{code}` | {meaning} |\n" for code, meaning in detector.reason_codes.items())
        for detector in sorted(DETECTORS.values(), key=lambda each: each.title)
    )
    return OF_REASONS + "".join(tables)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    REASONS.write_text(reasons_page(), encoding="utf-8")
