"""scikit-learn's `LogisticRegressionCV` on the `fast` solver."""

import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
import sklearn
from sklearn import linear_model
from sklearn.metrics import brier_score_loss, get_scorer, log_loss, make_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import process_routing

from cubic_newton.arrays import Vector
from cubic_newton.distributed import is_dask
from cubic_newton.interfaces.drop_in import LogisticRegression, Posing
from cubic_newton.interfaces.path import Path
from cubic_newton.interfaces.training import Model, TrainingSet, whole_or_not_at_all

LOSSES = {"neg_log_loss": log_loss, "neg_brier_score": brier_score_loss}
GATHERS_ROWS = (
    "LogisticRegressionCV needs all rows in one place, so it gathers X from Dask; "
    "LogisticRegression leaves them on the workers"
)


class LogisticRegressionCV(Posing, linear_model.LogisticRegressionCV):
    """scikit-learn's choice of C by cross-validation, by the `fast` solver.

    Each fit starts from its neighbours on the path and in the fold before. Values of C whose scores
    are close to the best are then fitted tightly, so that the tolerance does not decide between them.

    Parameters
    ----------
    Cs, cv, scoring, refit, fit_intercept, class_weight, random_state, verbose, use_legacy_attributes
        As in `sklearn.linear_model.LogisticRegressionCV`.
    tol, max_iter, solver, intercept_scaling, multi_class, dual, n_jobs
        As in our `LogisticRegression`.
    penalty, l1_ratios
        Any share of L1 is refused.

    Attributes
    ----------
    C_, Cs_, scores_, coefs_paths_, coef_, intercept_, classes_, n_iter_, l1_ratio_, l1_ratios_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from cubic_newton.sklearn import LogisticRegressionCV
    >>> model = LogisticRegressionCV(Cs=[1e-4, 1.0], scoring="neg_log_loss").fit(*load_iris(return_X_y=True))
    >>> model.C_.tolist()
    [1.0, 1.0, 1.0]
    """

    # Their types depend on `use_legacy_attributes`.
    C_: Any
    l1_ratio_: Any
    coefs_paths_: Any
    scores_: Any

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        self._validate_params()
        self._refuse_l1("l1_ratios", self.l1_ratios)
        if is_dask(X):
            warnings.warn(GATHERS_ROWS, stacklevel=2)
            X = X.compute()
        with whole_or_not_at_all(self):
            data = TrainingSet(self, X, y, sample_weight)
            self._check_model(data)
            rows, Cs = self._rows(data.X), self._grid()
            for_splitter, for_scorer = self._routed(sample_weight, params)
            folds = list(check_cv(self.cv, data.y, classifier=True).split(data.X, data.y, **for_splitter))

            def fit(fold: int | None, C: float, tol: float, start: Vector) -> Model:
                """A fold's held-out rows have no weight, so X is never copied for it."""
                weights = data.weights
                if fold is not None:
                    weights = weights * np.bincount(
                        np.arange(len(weights))[folds[fold][0]], minlength=len(weights)
                    )
                    data.check_classes(weights)
                model = data.fit(
                    rows,
                    start,
                    C,
                    tol,
                    self.max_iter,
                    is_multinomial=self._is_multinomial,
                    settles_coefficients=True,
                    weights=weights,
                )
                if self.verbose:
                    which = "all rows" if fold is None else f"fold {fold + 1} of {len(folds)}"
                    print(f"{which}, C={C:.4g}, tol={tol:g}: {max(model.iterations)} iterations", flush=True)
                return model

            def score(fold: int, coefficients: Vector) -> float:
                return self._score(data, folds[fold][1], coefficients, for_scorer)

            path = Path(fit, score, len(folds), Cs, data.zeros(rows))
            path.run(self.tol)
            if self.refit:
                path.settle_ties(self.tol)
                best = path.best
                C, model = Cs[best], fit(None, Cs[best], self.tol, path.coefficients[:, best].mean(axis=0))
            else:
                bests = path.scores.argmax(axis=1)
                C, model = (
                    Cs[bests].mean(),
                    Model(path.coefficients[np.arange(len(folds)), bests].mean(axis=0), [], []),
                )
            faults = [fault for each in (*path.faults.values(), model.faults) for fault in each]
            model._replace(faults=list(dict.fromkeys(faults))).warn_of_faults()
            data.store(self, self._with_intercept(model.coefficients))
            self._store_path(path, float(C))
        return self

    def _grid(self) -> Vector:
        Cs = np.logspace(-4, 4, self.Cs) if isinstance(self.Cs, Integral) else np.asarray(self.Cs, float)
        if Cs.ndim != 1 or not len(Cs) or not (Cs > 0).all():
            raise ValueError(f"Cs must be a count, or a list of numbers above 0; got {self.Cs!r}")
        return Cs

    def _routed(self, sample_weight: Any, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """What the splitter gets, and what the scorer does."""
        if sklearn.get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **params)
            return routed.splitter.split, routed.scorer.score
        if params:
            raise ValueError(
                f"fit got {', '.join(params)}, which is only supported if enable_metadata_routing=True"
            )
        return {}, {} if sample_weight is None else {"sample_weight": sample_weight}

    def _score(self, data: TrainingSet, test: Any, coefficients: Vector, arguments: dict[str, Any]) -> float:
        model = LogisticRegression()
        if hasattr(self, "multi_class"):
            model.set_params(
                multi_class="multinomial" if self._is_multinomial and len(coefficients) > 1 else "ovr"
            )
        data.store(model, self._with_intercept(coefficients), data.X.dtype)
        own = {
            name: np.asarray(value)[test] if np.shape(value)[:1] == data.y.shape else value
            for name, value in arguments.items()
        }
        return float(self._scorer(data)(model, data.X[test], data.y[test], **own))

    def _scorer(self, data: TrainingSet) -> Any:
        """A loss on probabilities must be told the classes, since a fold may lack some."""
        if isinstance(self.scoring, str) and self.scoring in LOSSES:
            options = {"greater_is_better": False, "response_method": "predict_proba"}
            if self.scoring == "neg_brier_score" and len(data.classes) == 2:
                options["pos_label"] = data.classes[-1]
            return make_scorer(LOSSES[self.scoring], labels=data.classes, **options)
        return get_scorer("accuracy" if self.scoring in (None, "warn") else self.scoring)

    def _store_path(self, path: Path, C: float) -> None:
        """In scikit-learn's shapes, which have an axis for the shares of L1 if any are given."""
        has_ratios = self.l1_ratios is not None and not isinstance(self.l1_ratios, str)
        self.Cs_, self.l1_ratios_ = path.Cs, np.asarray(self.l1_ratios if has_ratios else [None])
        paths, scores, iterations = (
            np.repeat(array[:, None], len(self.l1_ratios_), axis=1)
            for array in (self._with_intercept(path.coefficients), path.scores, path.iterations)
        )
        if getattr(self, "use_legacy_attributes", True) is False:
            self.C_, self.l1_ratio_, self.coefs_paths_, self.scores_, self.n_iter_ = (
                C,
                0.0,
                paths,
                scores,
                iterations,
            )
            return
        paths, scores, iterations = (
            np.swapaxes(each, 1, 2) if has_ratios else each[:, 0] for each in (paths, scores, iterations)
        )
        classes = self.classes_[-paths.shape[-2] :]
        self.C_, self.l1_ratio_ = np.full(len(classes), C), np.repeat(self.l1_ratios_[:1], len(classes))
        self.coefs_paths_ = {label: paths[..., k, :] for k, label in enumerate(classes)}
        self.scores_, self.n_iter_ = dict.fromkeys(classes, scores), iterations[None]
