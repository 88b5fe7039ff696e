"""Records as lines and as Markdown tables."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from trust.runner import Record
from trust.scoring import Outcome


def line(record: Record) -> str:
    """Describe one solve."""
    verdict = record.verdict
    message = " ".join(verdict.message.split())[:150]
    return (
        f"{record.family} {record.seed} {record.method}: {verdict.outcome}, "
        f"error {verdict.error:.2g}, {verdict.seconds:.2f} s | {message} | {record.description}"
    )


def table(records: Sequence[Record], by: str, order: Sequence[str]) -> str:
    """Count the outcomes for each "method" or "family". False alarms are within the tolerance."""
    seen = {record.verdict.outcome for record in records}
    outcomes = [outcome for outcome in Outcome if outcome is not Outcome.REFUSED or outcome in seen]
    rows = [[by, "solves", *outcomes, "safer path", "within 1%", "median ms"]]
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
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
