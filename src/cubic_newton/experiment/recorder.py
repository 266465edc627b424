"""Turns the driver's progress into trace rows, off the solver's clock."""

from dataclasses import asdict

from cubic_newton.arrays import Vector, norm
from cubic_newton.engine.driver import Progress
from cubic_newton.experiment.reference import Reference
from cubic_newton.problems.base import Problem
from cubic_newton.runs.store import RunWriter


class Recorder:
    def __init__(
        self, writer: RunWriter, test: Problem | None, reference: Reference | None, every: int
    ) -> None:
        self.writer, self.test, self.reference, self.every = writer, test, reference, every
        self._last: tuple[int, Vector] | None = None

    def record(self, progress: Progress) -> None:
        point, iterate = progress.point, progress.iterate
        row = {
            "iteration": progress.iteration,
            "seconds": progress.seconds,
            "objective": point.value,
            "grad_norm": progress.gradient_norm,
            "train_loss": point.loss(),
            "train_error": point.misclassification(),
            "eta": iterate.eta,
            "shift": iterate.shift,
            "alpha": iterate.alpha,
            "lanczos_steps": iterate.lanczos_steps,
            "stage": iterate.stage,
            **asdict(progress.work),
        }
        if self.test is not None:
            held_out = self.test.at(point.x)
            row |= {"test_loss": held_out.loss(), "test_error": held_out.misclassification()}
        if self.reference is not None:
            row |= {"gap": self.reference.gap(point.value), "distance": norm(point.x - self.reference.x)}
        self.writer.rows.append(row)
        self._last = (progress.iteration, point.x)
        if progress.iteration % self.every == 0:
            self.writer.add_iterate(*self._last)

    def keep_last_iterate(self) -> None:
        if self._last is not None:
            self.writer.add_iterate(*self._last)
