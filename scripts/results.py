"""Writes the docs' figures from a results file of `prbi stress`.

    scripts/env python scripts/results.py out/stress/stress.json

keeps that file as docs/stress.json. With no argument, the pages are made again from the kept one.
"""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

from prbi_ros.errors import PrbiError
from prbi_ros.files import write_atomically
from prbi_ros.studies.document import as_markdown, markdown_table
from prbi_ros.studies.suite import tables
from prbi_ros.studies.suite.figures import percent
from prbi_ros.studies.suite.plot import plot_defenses
from prbi_ros.studies.suite.record import Findings, read_findings
from prbi_ros.studies.suite.targets import targets

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "docs/stress.json"
_BLOCK = re.compile(r"(?<=<!-- results: scripts/results.py -->\n).*?(?=<!-- end -->)", re.DOTALL)


def headline(found: Findings) -> str:
    """Return the README's block."""
    worst, harm = tables.worst_case(found, "worst", "fleets"), tables.harm_by_defense(found)
    if not found.of("worst") or not harm.rows:
        raise PrbiError("the README needs the parts `worst` and `objects`")
    blocks = [
        f"{worst.caption}, in percent. Every column has the same tracker. Only 2 of 5 face every "
        "attack. The ego alone has its true features, which a lying ego would not give.",
        markdown_table(worst),
        f"{harm.caption}, of those in which its lie about one car works undefended. Fleets of 2, 3 "
        "and 5 are pooled. The liar takes the best witnessed car; where no honest vehicle looks, "
        "[a lie can still succeed](docs/threat-model.md#what-still-succeeds).",
        markdown_table(harm),
    ]
    verdicts = [target.met for target in targets(found) if target.met is not None]
    notes = [
        tables.coverage(found),
        "That is one short scene a row, too little to judge by." * (found.size != "full"),
        f"`{found.subject}` meets {sum(verdicts)} of the {len(verdicts)} "
        "[targets](docs/stress-tables.md#targets) that this run can tell.",
    ]
    if logs := [log for log in found.logs if log.defense == found.subject]:
        notes.append(
            f"It raises false alarms on at most {percent(max(g.as_logged or 0 for g in logs), 2)}% "
            f"of frames in the {', '.join(log.logs for log in logs)} "
            "[detector logs](docs/stress-tables.md#detector-logs), "
            "which it was tuned on."
        )
    return "\n\n".join([*blocks, " ".join(filter(None, notes))]) + "\n"


def pages(found: Findings) -> dict[Path, str]:
    """Return what each page should hold."""
    readme = ROOT / "README.md"
    text, blocks = _BLOCK.subn(lambda _: headline(found), readme.read_text())
    if blocks != 1:
        raise PrbiError(f"{readme} must have one block of results, and has {blocks}")
    return {readme: text, ROOT / "docs/stress-tables.md": as_markdown(tables.report(found))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=KEPT)
    found = read_findings(parser.parse_args().file)
    for path, text in {**pages(found), KEPT: found.as_json()}.items():
        write_atomically(path, text)
    if plot := plot_defenses(found):
        write_atomically(ROOT / "docs/images/budgets.png", plot)


if __name__ == "__main__":
    try:
        main()
    except PrbiError as error:
        sys.exit(str(error))
