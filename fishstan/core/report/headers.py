"""The names of a table's columns, in words. Any other name may be a user's, and stays as it is."""

_WORDS = {
    "p_value": "p-value",
    "p_bias": "p, for bias",
    "p_autocorrelation": "p, for autocorrelation",
    "p_normality": "p, for normality",
    "n": "number",
    "rmse": "root mean square error",
    "runs_test": "runs test",
    "ess_bulk": "effective draws",
    "r_hat": "R-hat",
    "se": "standard error",
    "sd_factor": "sd factor",
    "last_year": "last year",
    "left_out": "index left out",
    "mae": "mean absolute error",
    "naive_mae": "that of no change",
    "mase": "their ratio (MASE)",
    "main_prior": "the prior that matters most",
    "prior_mean": "prior mean",
    "posterior_mean": "posterior mean",
    "mean_ratio": "ratio of means",
    "prior_cv": "prior CV",
    "posterior_cv": "posterior CV",
    "variance_ratio": "ratio of squared CVs",
    "filtered_sd": "its sd",
    "smoothed_sd": "its sd",
    "below_target": "chance of missing the target",
    "risk_se": "its standard error",
    "loss_sd": "sd of the loss",
    "escapement_cv": "its CV",
    "harvest_cv": "its CV",
    "least_stock": "fewest spawners",
    "greatest_stock": "most spawners",
    "constant_variance": "constant variance",
    "chi_square": "chi-square",
    "by_week": "by week",
    "by_area": "by area",
    "empty_cells": "empty cells",
}
_RATIOS = {"B_Bmsy": "B / Bmsy", "F_Fmsy": "F / Fmsy", "P": "B / K"}
_STATISTICS = ("median", "2.5%", "97.5%")


def in_words(name: object) -> str:
    name = "" if name is None else str(name)
    quantity, _, statistic = name.partition(" ")
    if quantity in _RATIOS and statistic in _STATISTICS:
        return f"{_RATIOS[quantity]} {statistic}"
    return (_WORDS | _RATIOS).get(name, name)
