"""The usual method of each field, told the rate and the frequencies that matter.

Each takes training series `(N, C, T)`, their labels and new series, and predicts for the new ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, signal
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

Method = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def on_features(features: Callable[[np.ndarray], np.ndarray], *steps: Any) -> Method:
    steps = steps or (ExtraTreesClassifier(300, random_state=0),)
    return lambda x, y, new: (
        make_pipeline(FunctionTransformer(features), *steps).fit(x, y).predict(new)
    )


def flicker(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Covariances after narrow filters at the three lights' frequencies, in the tangent space."""

    def applied(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
        values, axes = np.linalg.eigh(matrices)
        return np.einsum("...ik,...k,...jk->...ij", axes, function(values), axes)

    both = np.concatenate([x, new])
    filters = (
        signal.butter(4, (f - 0.5, f + 0.5), "band", fs=256, output="sos") for f in (13, 17, 21)
    )
    stacked = np.concatenate([signal.sosfiltfilt(one, both) for one in filters], 1)
    covariances = np.einsum("nit,njt->nij", stacked, stacked) / both.shape[2]
    covariances = applied(lambda v: v + 1e-3 * v.mean(-1, keepdims=True), covariances)
    whitening = applied(lambda v: np.exp(-v / 2), applied(np.log, covariances[: len(x)]).mean(0))
    rows, columns = np.triu_indices(stacked.shape[1])
    tangent = applied(np.log, whitening @ covariances @ whitening)[:, rows, columns]
    return LogisticRegression().fit(tangent[: len(x)], y).predict(tangent[len(x) :])


def envelope_spectrum(x: np.ndarray) -> np.ndarray:
    """Of the ringing above 1.5 kHz, up to 500 Hz, relative to its median."""
    ringing = signal.sosfilt(signal.butter(4, 1500, "high", fs=12_000, output="sos"), x[:, 0])
    heights = abs(fft.rfft(abs(signal.hilbert(ringing))))[:, 2:170]
    return np.log(np.maximum(heights[:, ::2], heights[:, 1::2]) / np.median(heights, 1)[:, None])


def mfcc(x: np.ndarray) -> np.ndarray:
    """13 coefficients of 26 mel bands at 8 kHz: their course in six steps, means and deviations."""
    mels = np.log1p(fft.rfftfreq(256, 1 / 8000) / 700)
    bands = (1 - abs(27 * mels / mels[-1] - np.arange(1, 27)[:, None])).clip(min=0)
    rows = []
    for sound in x[:, 0]:
        power = signal.spectrogram(np.trim_zeros(sound) / sound.std(), 1, "hann", 256, 176)[2]
        cepstra = fft.dct(np.log(bands @ power + 1e-6), axis=0)[:13]
        means = cepstra.mean(1)
        course = signal.resample(cepstra - means[:, None], 6, axis=1)
        rows.append(np.concatenate([course.ravel(), means[1:], cepstra.std(1)]))
    return np.array(rows)


def hudgins(x: np.ndarray) -> np.ndarray:
    """Mean absolute value, waveform length, zero crossings and changes of slope."""
    curves = x, np.diff(x)
    sizes = [np.log(abs(curve).mean(2)) for curve in curves]
    return np.hstack(sizes + [np.diff(np.sign(curve)).astype(bool).mean(2) for curve in curves])


def spectrum_and_quantiles(bins: int) -> Method:
    def features(x: np.ndarray) -> np.ndarray:
        power = signal.welch(x, nperseg=min(256, x.shape[2] // 2))[1][..., :bins]
        summaries = [*np.quantile(x, np.linspace(0, 1, 5), 2), x.mean(2), x.std(2)]
        return np.dstack([*summaries, np.log(power + 1e-12)]).reshape(len(x), -1)

    return on_features(features)


def partial_least_squares(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Cross-validation picks the Savitzky-Golay derivative, SNV or not, and the components."""

    def prepared(spectra: np.ndarray, snv: bool, order: int) -> np.ndarray:
        if snv:
            spectra = (spectra - spectra.mean(2, keepdims=True)) / spectra.std(2, keepdims=True)
        return signal.savgol_filter(spectra[:, 0], 15, 2, order)

    choices = [{"snv": snv, "order": order} for snv in (False, True) for order in range(3)]
    search = GridSearchCV(
        make_pipeline(FunctionTransformer(prepared), PLSRegression(scale=False)),
        {"functiontransformer__kw_args": choices, "plsregression__n_components": range(1, 21)},
        scoring="neg_mean_squared_error",
        cv=KFold(5, shuffle=True, random_state=0),
    )
    return search.fit(x, y).predict(new).ravel()


TEXTBOOK: dict[str, Method] = {
    "Ssvep": flicker,
    "Bearings": on_features(envelope_spectrum),
    "Loads": spectrum_and_quantiles(129),
    "Digits": on_features(mfcc, StandardScaler(), SVC(C=10)),
    "Seizures": spectrum_and_quantiles(64),
    "Emg": on_features(hudgins, LinearDiscriminantAnalysis()),
    "Phone": spectrum_and_quantiles(16),
    "Hydraulics": spectrum_and_quantiles(16),
    **dict.fromkeys(("Plums", "Dust", "Minerals"), partial_least_squares),
}
