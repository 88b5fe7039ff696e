"""What `python -m trust` records, and what it reports from its records."""

import math
import shlex
import sys

from trust import Outcome, Verdict, records, report
from trust.__main__ import main
from trust.records import Record
from trust.scoring import Diagnosis


def record(family, seed, outcome, error=0.0, method="default", **spoiling):
    return Record(family, seed, method, Verdict(outcome, error, 0.1, ""), "", **spoiling)


def run(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["trust", *map(str, arguments)])
    return main(), capsys.readouterr().out


def test_the_summary_keeps_the_groups_apart_and_lists_the_silently_wrong():
    summary = report.summary(
        [
            *(record("growth", seed, Outcome.RIGHT) for seed in range(3)),
            record("growth", 3, Outcome.FALSE_ALARM),
            record("cake", 0, Outcome.RIGHT),
            record("cake", 1, Outcome.SILENTLY_WRONG, 0.02),
            record("growth", 0, Outcome.SILENTLY_WRONG, 0.05, "egm", basis="coarse"),
            record("growth", 0, Outcome.SILENTLY_WRONG, 0.9, "egm", basis="narrow", checked=False),
        ]
    )
    by_default = "as drawn, by the default: right with no warning"
    assert f"staying, {by_default} 3 of 4 (75.0%), false alarms 1 of 4 (25.0%)" in summary
    assert f"leaving, {by_default} 1 of 2 (50.0%), false alarms 0 of 2" in summary
    assert "bases: 2, by at most 5.0%" in summary
    assert "--families growth --seed 0 --methods egm --bases coarse" in summary


def test_false_alarms_of_diagnose_count_in_the_staying_families_alone():
    def diagnosed(family, error, *problems):
        verdict = Verdict(Outcome.RIGHT, error, 0.1, "", diagnosis=Diagnosis(problems))
        return Record(family, 0, "default", verdict, "")

    quiet, leaving = diagnosed("growth", 0.0), diagnosed("cake", 0.0, "mass at the edge")
    assert report.diagnose_holds([quiet, leaving])
    assert "| leaving, as drawn | 0 of 0 | 1 of 1 |" in report.diagnoses([quiet, leaving])
    flagged = diagnosed("growth", 0.0, "too coarse")
    assert not report.diagnose_holds([flagged, *[diagnosed("cake", 0.0)] * 100])
    assert not report.diagnose_holds([quiet, diagnosed("cake", 0.05)])


def test_a_file_gives_back_its_records_and_counts_a_repeated_solve_once(tmp_path):
    verdict = Verdict(Outcome.WARNED, math.inf, 0.1, "a\nb", True, Diagnosis(("too coarse",)))
    last = Record("cake", 0, "default", verdict, "β=0.9")
    other = record("cake", 0, Outcome.RIGHT, basis="coarse")
    for each in (record("cake", 0, Outcome.RIGHT), other, last):
        records.append(each, tmp_path / "run.jsonl")
    assert records.read([tmp_path / "run.jsonl"]) == [last, other]


def test_a_run_is_reported_again_from_its_file_and_each_solve_can_be_repeated(
    tmp_path, monkeypatch, capsys
):
    first, again = tmp_path / "first.jsonl", tmp_path / "again.jsonl"
    options = ["--families", "growth", "--seed", 2, "--models", 1, "--no-diagnose"]
    status, printed = run(monkeypatch, capsys, *options, "--methods", "time,egm", "--record", first)
    reported = run(monkeypatch, capsys, "--report", first)
    assert reported[0] == status
    assert printed.endswith(reported[1])
    for basis in ("as drawn", "coarse", "narrow"):
        assert f"## Families staying, {basis}" in reported[1]

    spoilt = records.read([first])[-1]
    run(monkeypatch, capsys, *shlex.split(report.command(spoilt))[3:], "--record", again)
    (repeated,) = records.read([again])
    assert (repeated.method, repeated.basis) == (spoilt.method, "narrow")
    assert repeated.verdict.error == spoilt.verdict.error
