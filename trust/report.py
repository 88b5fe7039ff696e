"""Records as lines and as Markdown tables."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from trust.families import FAMILIES, GROUPS, STAYING
from trust.records import AS_DRAWN, Record
from trust.scoring import METHODS, TOLERANCE, Outcome
from trust.spoiling import SPOILERS

FALSE_ALARMS = 0.02  # The share of the staying families' right answers that `diagnose` may flag.


def whole(records: Sequence[Record]) -> str:
    """Return every table for which there are records, and then the summary."""
    parts, checked = [], [record for record in records if record.checked]
    for basis in (AS_DRAWN, *SPOILERS):
        for group, families in GROUPS.items():
            these = [r for r in checked if r.basis == basis and r.family in families]
            if these:
                parts += [f"## Families {group}, {basis}", table(these, "method", list(METHODS))]
            if basis == AS_DRAWN and (default := [r for r in these if r.method == "default"]):
                parts += ["By the default method:", table(default, "family", list(FAMILIES))]
    if any(record.verdict.diagnosis for record in records):
        parts += ["## diagnose", diagnoses(records)]
    return "\n\n".join([*parts, "## Summary", summary(records)])


def summary(records: Sequence[Record]) -> str:
    """Give the shares of right answers as drawn, and list every silently wrong answer."""
    checked = [r for r in records if r.checked and r.verdict.outcome is not Outcome.REFUSED]
    models = len({(record.family, record.seed) for record in checked})
    lines = [f"- {models} models, and {len(checked)} solves with the check on."]
    for group, families in GROUPS.items():
        drawn = [r for r in checked if r.basis == AS_DRAWN and r.family in families]
        default = [record for record in drawn if record.method == "default"]
        for who, these in {"the default": default, "all methods": drawn}.items():
            if these:
                right, alarms = (_share(these, o) for o in (Outcome.RIGHT, Outcome.FALSE_ALARM))
                lines.append(
                    f"- Families {group}, as drawn, by {who}: "
                    f"right with no warning {right}, false alarms {alarms}."
                )
    silent = silently_wrong(records)
    largest = f", by at most {silent[0].verdict.error:.1%}" if silent else ""
    lines.append(f"- Silently wrong, over all methods, families and bases: {len(silent)}{largest}.")
    for record in silent:
        lines.append(f"  - {record.verdict.error:.1%}: `{command(record)}`")
    return "\n".join(lines)


def silently_wrong(records: Sequence[Record]) -> list[Record]:
    """Return the wrong answers that the check of `solve` passed, the worst first."""
    silent = [r for r in records if r.checked and r.verdict.outcome is Outcome.SILENTLY_WRONG]
    return sorted(silent, key=lambda record: -record.verdict.error)


def command(record: Record) -> str:
    """Return the command that repeats one solve."""
    return (
        f"python -m trust --families {record.family} --seed {record.seed} "
        f"--methods {record.method} --bases {record.basis.split()[-1]} "
        "--models 1 --no-diagnose --verbose"
    )


def line(record: Record) -> str:
    """Describe one solve."""
    verdict = record.verdict
    message = " ".join(verdict.message.split())[:150]
    return (
        f"{record.family} {record.seed} {record.method}, {record.basis}: {verdict.outcome}, "
        f"error {verdict.error:.2g}, {verdict.seconds:.2f} s | {message} | {record.description}"
    )


def table(records: Sequence[Record], by: str, order: Sequence[str]) -> str:
    """Count the outcomes for each "method" or "family". False alarms are within the tolerance."""
    seen = {record.verdict.outcome for record in records}
    outcomes = [outcome for outcome in Outcome if outcome is not Outcome.REFUSED or outcome in seen]
    rows = [[by, "solves", *outcomes, "mended", "within 1%", "median ms"]]
    rows.append(["---"] * len(rows[0]))
    for name in order:
        verdicts = [record.verdict for record in records if getattr(record, by) == name]
        if not verdicts:
            continue
        counts = Counter(verdict.outcome for verdict in verdicts)
        accurate = (counts[Outcome.RIGHT] + counts[Outcome.FALSE_ALARM]) / len(verdicts)
        milliseconds = 1000 * median(verdict.seconds for verdict in verdicts)
        numbers = [len(verdicts), *(counts[outcome] for outcome in outcomes)]
        numbers.append(sum(verdict.safer for verdict in verdicts))
        rows.append([name, *map(str, numbers), f"{accurate:.1%}", f"{milliseconds:.0f}"])
    return _markdown(rows)


def misdiagnosed(record: Record) -> str | None:
    """Describe a diagnosis that failed, passed a wrong answer or flagged a right one."""
    verdict, said = record.verdict, record.verdict.diagnosis
    if said is None or (verdict.flagged == verdict.wrong and not said.failure):
        return None
    what = said.failure or " ".join(problem[:110] for problem in said.problems) or "no problem"
    return (
        f"{record.family} {record.seed} {record.method}, {record.basis}: "
        f"error {verdict.error:.2g}, diagnose: {what} | {record.description}"
    )


def diagnoses(records: Sequence[Record]) -> str:
    """Count the wrong and the right answers that `diagnose` flagged, by the kind of basis."""
    half = f"of those within {TOLERANCE / 2:.1%}"
    rows = [["basis", "flagged of the wrong", "of the right", half, "failed"], ["---"] * 5]
    kinds = {f"{group}, {AS_DRAWN}": (AS_DRAWN, families) for group, families in GROUPS.items()}
    kinds |= {basis: (basis, FAMILIES) for basis in SPOILERS}
    for kind, (basis, families) in kinds.items():
        these = [r for r in records if r.basis == basis and r.family in families]
        verdicts = [r.verdict for r in these if r.verdict.diagnosis]
        right = [v for v in verdicts if not v.wrong]
        close = [v for v in right if v.error <= TOLERANCE / 2]
        groups = [v for v in verdicts if v.wrong], right, close
        counts = [f"{sum(v.flagged for v in group)} of {len(group)}" for group in groups]
        failed = sum(bool(v.diagnosis and v.diagnosis.failure) for v in verdicts)
        rows.append([kind, *counts, str(failed)])
    return _markdown(rows)


def diagnose_holds(records: Sequence[Record]) -> bool:
    """Say whether it always ran, flagged every wrong answer, and few right ones as drawn.

    False alarms count in the staying families alone. In the others mass reaches the edge of the
    domain by design, and `diagnose` is right to say so.
    """
    verdicts = [r.verdict for r in records]
    if any(v.diagnosis and (v.diagnosis.failure or (v.wrong and not v.flagged)) for v in verdicts):
        return False
    staying = [r.verdict for r in records if r.basis == AS_DRAWN and r.family in STAYING]
    right = [verdict for verdict in staying if verdict.error <= TOLERANCE]
    return sum(v.flagged for v in right) <= FALSE_ALARMS * len(right)


def _share(records: Sequence[Record], outcome: Outcome) -> str:
    count = sum(record.verdict.outcome is outcome for record in records)
    return f"{count} of {len(records)} ({count / len(records):.1%})"


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
