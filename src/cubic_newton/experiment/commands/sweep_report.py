"""A sweep's last lines: one for each job that it launched, and what else its folder holds."""

import os
from collections.abc import Sequence
from pathlib import Path

from cubic_newton.experiment.commands import advice
from cubic_newton.experiment.messages import result_line
from cubic_newton.experiment.sweeps.plan import PlannedJob
from cubic_newton.experiment.sweeps.ticket import Ticket
from cubic_newton.runs import store
from cubic_newton.runs.timing import Summary


def report(jobs: Sequence[PlannedJob], repeats: int) -> int:
    """Print the lines, and return how many jobs did not finish well."""
    roots = sorted({job.request.root for job in jobs})
    top = Path(os.path.commonpath(roots))
    tickets = {job: ticket for job in jobs if (ticket := Ticket.read(job.folder))}
    started = {job: ticket for job, ticket in tickets.items() if ticket.state != "waiting"}
    summaries = []
    for job, ticket in started.items():
        line, summary = _describe(job.folder, ticket)
        print(f"{os.path.relpath(job.folder, top)} [{' '.join(job.request.overrides)}] {line}")
        summaries += [summary] if summary else []
    if len(started) < len(jobs):
        print(f"{len(jobs) - len(started)} of {len(jobs)} jobs did not start")
    if kept := sum(ticket.state == "kept" for ticket in started.values()):
        print(f"{kept} of {len(jobs)} jobs were up to date; redo=all runs them again")
    if repeats:
        print(f"{repeats} more had the same config as one of these, and did not run again")
    print(*_other_runs(jobs, roots, top), f"Files: {top}", sep="\n")
    for line in advice.notes(summaries, _redo_command(roots, summaries)):
        print(line)
    return len(jobs) - sum(summary["status"] not in ("diverged", *store.UNFINISHED) for summary in summaries)


def _describe(folder: Path, ticket: Ticket) -> tuple[str, Summary | None]:
    if ticket.state in ("failed", "running"):
        return f"failed: {ticket.cause or 'the job was killed'}", None
    try:
        summary = store.read_summary(folder)
    except ValueError as error:
        return f"stopped {ticket.cause}" if ticket.state == "interrupted" else f"failed: {error}", None
    if ticket.state != "interrupted":
        return result_line(summary) + (" (up to date)" if ticket.state == "kept" else ""), summary
    if summary["status"] != "interrupted":
        return f"stopped {ticket.cause}; its folder holds a finished run", None
    return f"{result_line(summary)} (stopped {ticket.cause})", summary


def _other_runs(jobs: Sequence[PlannedJob], roots: Sequence[Path], top: Path) -> list[str]:
    stored = {path.parent for root in roots for path in root.rglob(store.SUMMARY)}
    others = stored - {job.folder for job in jobs}
    if not others:
        return []
    runs = "1 run" if len(others) == 1 else f"{len(others)} runs"
    lines = [f"The folder also holds {runs} from earlier commands, which a plot of it draws too."]
    if copies := [os.path.relpath(copy, top) for job in jobs for copy in job.copies if copy in others]:
        lines.append(f"These repeat a config above and are not kept up to date: {', '.join(copies)}")
    return lines


def _redo_command(roots: Sequence[Path], summaries: Sequence[Summary]) -> str:
    """The serial command must give the same configs, and a launcher may have set `threads`."""
    overrides = ["hydra.mode=MULTIRUN"]
    if len(roots) == 1:
        overrides.append(f"hydra.sweep.dir={roots[0]}")
    threads = {summary["config"]["threads"] for summary in summaries}
    if len(threads) == 1 and None not in threads:
        overrides.append(f"threads={threads.pop()}")
    return advice.this_command_with(*overrides, "redo=disturbed")
