"""The data sets of the report, and the methods that it runs on them."""

from dataclasses import dataclass

from cubic_newton.hessians.settings import size_from_fraction

GISETTE_ROWS = 6000


@dataclass(frozen=True)
class Variant:
    label: str
    overrides: tuple[str, ...]
    fraction: float | None = None
    """Of the Hessian sample. Without one the seed does not matter, and one run stands for every seed."""
    has_rule: bool = True


@dataclass(frozen=True)
class Column:
    name: str
    experiment: str
    stands_for: str
    """The paper's data set whose claims it tests."""
    overrides: tuple[str, ...] = ()
    sample_as_of: int | None = None
    """Samples have as many rows as the fraction gives of this many."""

    def settings(self, variant: Variant | None = None) -> list[str]:
        settings = [f"experiment={self.experiment}", *self.overrides, *(variant.overrides if variant else ())]
        if variant and variant.fraction:
            settings.append(f"hessian.fraction={variant.fraction}")
            if self.sample_as_of:
                settings.append(f"hessian.count={size_from_fraction(variant.fraction, self.sample_as_of)}")
        return settings


MUSHROOMS = Column("mushrooms", "figure3", "mushrooms")
GISETTE = Column("gisette", "figure4", "gisette")
GISETTE_VALID = Column("gisette_valid", "figure4", "gisette", ("dataset=gisette_valid",), GISETTE_ROWS)
SMALL_STANDIN = Column(
    "the stand-in, cut to 800 rows",
    "figure4",
    "gisette",
    ("dataset=gisette_standin", "dataset.train_rows=800", "dataset.scale=range"),
    GISETTE_ROWS,
)

FRACTIONS, FRACTION = (0.001, 0.005, 0.025, 0.125), 0.005
# An exact Hessian costs a pass for each Krylov step, so those runs also stop at a number of passes.
EXACT = ("hessian.kind=exact", "max_passes=6000")

SIZES = tuple(Variant(f"INCR, {share:g}", ("algorithm=incr",), share) for share in FRACTIONS)
# With η = γ, INCR's theorem needs H ≽ ∇²f. The paper's own runs add no shift.
SHIFTED_SIZES = tuple(
    Variant(f"INCR + δI, {share:g}", ("algorithm=incr", "hessian.shift=1"), share) for share in FRACTIONS
)
INCR, INCR_SHIFTED = SIZES[1], SHIFTED_SIZES[1]
INCR_RELAXED = Variant("INCR, relaxed η", ("algorithm=incr", "algorithm.eta=relaxed"), FRACTION)
INCR_EXACT = Variant("INCR, exact", ("algorithm=incr", *EXACT))
AINCR = Variant("AINCR, λ > 0", ("algorithm=aincr",), FRACTION)
AINCR_CONVEX = Variant("AINCR, λ = 0", ("algorithm=aincr", "algorithm.variant=convex"), FRACTION)
AINCR_EXACT = Variant("AINCR, exact", ("algorithm=aincr", *EXACT))
MULTI = Variant("multi-stage AINCR", ("algorithm=multi_aincr",), FRACTION)
CUBIC_GD = Variant("Cubic-GD", ("algorithm=cubic_gd",))


def _baseline(label: str, *overrides: str, fraction: float | None = None) -> Variant:
    return Variant(label, overrides, fraction, has_rule=False)


AG = _baseline("AG", "algorithm=nesterov_ag")
AG_STRONG = _baseline("AG, strongly convex", "algorithm=nesterov_ag", "algorithm.variant=strongly_convex")
AG_RESTARTED = _baseline("AG, restarted", "algorithm=restarted_ag")
BASELINES = (
    AG_RESTARTED,
    _baseline("L-BFGS", "algorithm=lbfgs"),
    _baseline("Newton-CG, 0.005", "algorithm=newton_cg", fraction=FRACTION),
    _baseline("Newton-CG, exact", "algorithm=newton_cg", *EXACT),
    _baseline("ARC, 0.005", "algorithm=arc", fraction=FRACTION),
    _baseline("ARC, exact", "algorithm=arc", *EXACT),
)
PAPERS = (INCR, AINCR, MULTI)
FIVE_METHODS = (*PAPERS, AG, CUBIC_GD)
IN_FIGURES = (*SIZES, *FIVE_METHODS[1:])
THEOREM_VARIANTS = (INCR_SHIFTED, INCR_RELAXED, AINCR_CONVEX, AINCR, MULTI)


def _without_cubic_term(variant: Variant, method: str) -> Variant:
    target = f"algorithm.target=cubic_newton.report.ablations:{method}_without_cubic_term"
    return Variant(f"{variant.label}, η × 1e-9", (*variant.overrides, target), FRACTION)


ABLATIONS = {INCR: _without_cubic_term(INCR, "incr"), AINCR: _without_cubic_term(AINCR, "aincr")}
