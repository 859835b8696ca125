"""The scores of a classifier, as scikit-learn defines them.

They are taken after every epoch, where its checks of the input would cost more than the epoch.
`y` holds class indices, with a negative one for each label that training did not have.
"""

import numpy as np

LEAST_PROBABILITY = float(np.finfo(np.float64).eps)


def class_scores(
    y: np.ndarray, probabilities: np.ndarray, predicted: np.ndarray
) -> dict[str, float]:
    """Means over classes leave out those for which the series do not define the score."""
    shift = -min(0, y.min())
    true, given, right = (
        np.bincount(indices + shift, minlength=probabilities.shape[1] + shift)
        for indices in (y, predicted, y[predicted == y])
    )
    occurs = true + given > 0
    of_truth = probability_of_truth(y, probabilities)
    areas = [
        area_under_roc(y == index, probabilities[:, index])
        for index in np.flatnonzero((true[shift:] > 0) & (true[shift:] < len(y)))
    ]
    if len(areas) == 2 == probabilities.shape[1] and not shift:
        del areas[0]  # of two classes, the second is the positive one
    scores = {
        "accuracy": right.sum() / len(y),
        "balanced_accuracy": (right[true > 0] / true[true > 0]).mean(),
        "macro_f1": (2 * right[occurs] / (true + given)[occurs]).mean(),
        **({"auroc": np.mean(areas)} if areas else {}),
        "log_loss": -np.log(of_truth.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)).mean(),
    }
    return {name: float(score) for name, score in scores.items()}


def probability_of_truth(y: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return np.where(y < 0, 0, probabilities[np.arange(len(y)), y.clip(min=0)])


def area_under_roc(is_member: np.ndarray, scores: np.ndarray) -> float:
    """The chance that a member of a class scores above a series of another; a tie counts half."""
    others, members = np.sort(scores[~is_member]), scores[is_member]
    beaten = np.searchsorted(others, members) + np.searchsorted(others, members, side="right")
    return float(beaten.mean()) / (2 * len(others))
