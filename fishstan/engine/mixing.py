"""Rank-normalized R-hat and effective sample sizes (Vehtari and others 2021), for many quantities at once.

These are ArviZ's numbers, and a test holds them to that. They are computed here because a default fit checks every
quantity after every round, and ArviZ, taking them one at a time, needs longer for that than the sampling does.
"""

import numpy as np
from scipy import fft, special

_CHUNK = 250_000  # draws handled at a time, which bounds the memory used


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Each draw's rank among all of its quantity, as a normal quantile. Ties share their mean rank."""
    n = draws[0].size
    by_double_rank = special.ndtri((np.arange(2, 2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))
    scores = np.empty((len(draws), n))
    for row, values in zip(scores, draws.reshape(-1, n), strict=True):
        order = np.argsort(values)
        ordered = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        row[order] = np.repeat(by_double_rank[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    n = draws.shape[-1]
    return np.sqrt(draws.mean(axis=2).var(axis=1, ddof=1) / draws.var(axis=2, ddof=1).mean(axis=1) + (n - 1) / n)


def autocovariance(draws: np.ndarray) -> np.ndarray:
    """By lag, averaged over the chains: (quantity, chain, draw) gives (quantity, lag)."""
    n = draws.shape[-1]
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), length)
    return fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n


def _ess(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    _, chains, n = draws.shape
    covariance = autocovariance(draws)
    pooled = covariance[:, :1] + draws.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / pooled
    rho[:, 0] = 1
    count = max((n - 1) // 2, 1)
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    stop = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), count - 1)
    rows = np.arange(len(rho))
    last = np.where(pairs[rows, stop] >= 0, rho[rows, 2 * stop], np.maximum(rho[rows, 2 * stop], 0))
    tau = 2 * (np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < stop[:, None])).sum(axis=1) - 1 + last
    return chains * n / np.where(pooled[:, 0] > 0, np.maximum(tau, 1 / np.log10(chains * n)), 1)


def _diagnose(draws: np.ndarray) -> np.ndarray:
    split = _halves(draws)
    scores = _normal_scores(split)
    tails = [
        _ess((split <= limit).astype(float)) for limit in np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    ]
    folded = _normal_scores(abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    r_hat = np.fmax(_r_hat(scores), _r_hat(folded)) if draws.shape[1] > 1 else np.full(len(draws), np.nan)
    return np.where(np.isfinite(draws).all(axis=(1, 2)), [_ess(scores), np.minimum(*tails), r_hat], np.nan)


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`ess_bulk`, `ess_tail` and `r_hat` of draws shaped (quantity, chain, draw). NaN where they cannot be had."""
    found = np.full((3, len(draws)), np.nan)
    if draws.shape[2] >= 4:
        step = max(_CHUNK // (draws.shape[1] * draws.shape[2]), 1)
        with np.errstate(all="ignore"):
            for start in range(0, len(draws), step):
                found[:, start : start + step] = _diagnose(draws[start : start + step])
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), found, strict=True))
