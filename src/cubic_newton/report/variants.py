"""The data sets of the report, and the methods that it runs on them."""

from dataclasses import dataclass

from cubic_newton.hessians.sampling import size_from_fraction
from cubic_newton.runs.reader import StoredRun

# The number of training rows of the real Gisette.
GISETTE_ROWS = 6000


@dataclass(frozen=True)
class Variant:
    """A method with particular options, given as config overrides."""

    label: str
    overrides: tuple[str, ...]
    fraction: float | None = None
    """The fraction of the rows in its Hessian sample. Without a sample, one run stands for every seed."""
    has_rule: bool = True
    """Whether `rule=theory` and `rule=adaptive` differ for it. If not, one run serves both."""


# Each variant's runs, one for each seed.
RunsByVariant = dict[Variant, list[StoredRun]]


@dataclass(frozen=True)
class StudyDataset:
    """A data set of the report, with the experiment config that it is run under."""

    name: str
    experiment: str
    paper_dataset: str
    """The paper's data set whose claims it tests."""
    overrides: tuple[str, ...] = ()
    nominal_rows: int | None = None
    """If set, a sample's size is its fraction of this many rows, not of the rows that the data has."""

    def settings(self, variant: Variant | None = None) -> list[str]:
        """Return the config overrides that run the variant on this data set."""
        settings = [f"experiment={self.experiment}", *self.overrides, *(variant.overrides if variant else ())]
        if variant and variant.fraction:
            settings.append(f"hessian.fraction={variant.fraction}")
            if self.nominal_rows:
                settings.append(f"hessian.count={size_from_fraction(variant.fraction, self.nominal_rows)}")
        return settings


MUSHROOMS = StudyDataset("mushrooms", "figure3", "mushrooms")
GISETTE = StudyDataset("gisette", "figure4", "gisette")
GISETTE_VALID = StudyDataset("gisette_valid", "figure4", "gisette", ("dataset=gisette_valid",), GISETTE_ROWS)
# Gisette's stand-in, cut to the size of `GISETTE_VALID` so that the two can be compared.
SMALL_STANDIN = StudyDataset(
    "the stand-in, cut to 800 rows",
    "figure4",
    "gisette",
    ("dataset=gisette_standin", "dataset.train_rows=800", "dataset.scale=range"),
    GISETTE_ROWS,
)

# The sample fractions of the paper's Figures 1 and 2, and the one of its Figures 3 and 4.
FRACTIONS, FRACTION = (0.001, 0.005, 0.025, 0.125), 0.005
# The overrides for an exact Hessian. It costs a pass for each Krylov step, so the passes are limited too.
# Without `max_iter`, that limit would replace the one on iterations which all other variants have.
EXACT = ("hessian.kind=exact", "max_passes=6000", "max_iter=1000")

SAMPLE_SIZES = tuple(Variant(f"INCR, {fraction:g}", ("algorithm=incr",), fraction) for fraction in FRACTIONS)
# INCR with H = Ĥ + δI. With η = γ its theorem needs H ≽ ∇²f, though the paper's own runs add no shift.
SHIFTED_SAMPLE_SIZES = tuple(
    Variant(f"INCR + δI, {fraction:g}", ("algorithm=incr", "hessian.shift=1"), fraction)
    for fraction in FRACTIONS
)
INCR, INCR_SHIFTED = SAMPLE_SIZES[1], SHIFTED_SAMPLE_SIZES[1]
INCR_RELAXED = Variant("INCR, relaxed η", ("algorithm=incr", "algorithm.eta=relaxed"), FRACTION)
INCR_EXACT = Variant("INCR, exact", ("algorithm=incr", *EXACT))
AINCR = Variant("AINCR, λ > 0", ("algorithm=aincr",), FRACTION)
AINCR_CONVEX = Variant("AINCR, λ = 0", ("algorithm=aincr", "algorithm.variant=convex"), FRACTION)
AINCR_EXACT = Variant("AINCR, exact", ("algorithm=aincr", *EXACT))
MULTI_STAGE = Variant("multi-stage AINCR", ("algorithm=multi_aincr",), FRACTION)
CUBIC_GD = Variant("Cubic-GD", ("algorithm=cubic_gd",))


def _baseline(label: str, *overrides: str, fraction: float | None = None) -> Variant:
    return Variant(label, overrides, fraction, has_rule=False)


AG = _baseline("AG", "algorithm=nesterov_ag")
AG_STRONG = _baseline("AG, constant momentum", "algorithm=nesterov_ag", "algorithm.variant=strongly_convex")
AG_RESTARTED = _baseline("AG, restarted", "algorithm=restarted_ag")
BASELINES = (
    AG_RESTARTED,
    _baseline("L-BFGS", "algorithm=lbfgs"),
    _baseline("Newton-CG, 0.005", "algorithm=newton_cg", fraction=FRACTION),
    _baseline("Newton-CG, exact", "algorithm=newton_cg", *EXACT),
    _baseline("ARC, 0.005", "algorithm=arc", fraction=FRACTION),
    _baseline("ARC, exact", "algorithm=arc", *EXACT),
)
PAPER_METHODS = (INCR, AINCR, MULTI_STAGE)
FIVE_METHODS = (*PAPER_METHODS, AG, CUBIC_GD)
IN_FIGURES = (*SAMPLE_SIZES, *FIVE_METHODS[1:])
# The variants that the report runs under `rule=tuned`. The last two give AG and multi-stage their due: AG may
# have a constant momentum, as AINCR has, and the paper does not say whether its AINCR knew λ.
TUNED = (*IN_FIGURES, AG_STRONG, AINCR_CONVEX)
# The variants that a theorem covers, whose runs are compared with its bound.
THEOREM_VARIANTS = (INCR_SHIFTED, INCR_RELAXED, AINCR_CONVEX, AINCR, MULTI_STAGE)


def _without_cubic_term(variant: Variant, method: str) -> Variant:
    target = f"algorithm.target=cubic_newton.report.ablations:{method}_without_cubic_term"
    return Variant(f"{variant.label}, η × 1e-9", (*variant.overrides, target), FRACTION)


# Each method's counterpart without the cubic term.
ABLATIONS = {INCR: _without_cubic_term(INCR, "incr"), AINCR: _without_cubic_term(AINCR, "aincr")}
