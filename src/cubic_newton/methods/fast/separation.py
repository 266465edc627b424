"""Whether the loss falls for ever along some direction, so that without a penalty it has no minimum."""

import numpy as np
import scipy.linalg

from cubic_newton.linalg.matrix import Array

# A direction that moves margins of unit length by less than this leaves them alone. It is the root of the
# rounding unit, which is far above the basis's rounding and below the tolerance of the linear program.
MIN_MOVE = 1e-8


def can_separate(rows: Array, contrasts: Array, codes: Array, is_firm: Array) -> bool:
    """Whether a direction raises some margin and lowers none. The rows' columns must be independent.

    A margin is the score of a row's own class less that of another. `is_firm` marks, by row and class, those
    that a certificate has shown no such direction can raise. The linear program (Konis, 2007) then
    needs only the directions that leave those alone, and usually there are none.
    """
    is_other = codes[:, None] != np.arange(len(contrasts))
    if is_firm[is_other].all() or not rows.size:
        return False
    places, classes = np.nonzero(is_other)
    margins = rows[places, :, None] * (contrasts[codes[places]] - contrasts[classes])[:, None, :]
    margins = margins.reshape(len(places), -1)
    lengths = np.linalg.norm(margins, axis=1, keepdims=True)
    margins /= np.where(lengths > 0, lengths, 1.0)
    factor = np.linalg.qr(np.vstack([margins[is_firm[is_other]], np.zeros_like(margins[:1])]), mode="r")
    moves = margins[~is_firm[is_other]] @ scipy.linalg.null_space(factor, MIN_MOVE)
    sizes = np.linalg.norm(moves, axis=1)
    moves = moves[sizes > MIN_MOVE] / sizes[sizes > MIN_MOVE, None]
    if not moves.size:
        return False
    from scipy.optimize import LinearConstraint, milp  # It is slow to import, and seldom needed.

    # The sum of the moves, each from 0 to 1, reaches either 0 or at least 1.
    best = milp(-moves.sum(axis=0), constraints=LinearConstraint(moves, 0, 1), bounds=(-np.inf, np.inf))
    return not best.success or -best.fun > 0.5
