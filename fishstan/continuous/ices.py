"""The ICES rule as SPiCT applies it: today's F is multiplied by one number, and goes on as a random walk."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishstan.biomass.advice.draws import far_above
from fishstan.biomass.advice.futures import Rule, State
from fishstan.biomass.advice.ices import IcesAdvice, IcesRule
from fishstan.continuous.assessment import ContinuousAssessment
from fishstan.continuous.forward import Forward, Now
from fishstan.continuous.futures import Futures, Level
from fishstan.continuous.period import Period
from fishstan.continuous.samples import Posterior
from fishstan.core.amounts import percentage
from fishstan.core.noted import warn_each


class _Rule(IcesRule):
    scaled_by = "F/Fmsy"


def _current_F(sample: Posterior, period: Period, now: Now) -> np.ndarray:
    """F when management begins. A closure has none to multiply, so after one it is the last that was fitted."""
    return np.exp(now.f) if np.isfinite(now.f).all() else sample.p["F"][:, [period.grid.last]]


def _target_F(rule: IcesRule, sample: Posterior, status: np.ndarray, current_F: np.ndarray) -> float:
    """The rule's one F, from the draws of B/Bmsy and of F."""
    Fmsy = sample.p["Fmsy"]
    ramp = rule.ramp(sample.quantile(status, rule.biomass_percentile / 100))
    caution = sample.quantile(current_F / Fmsy, rule.F_percentile / 100) / sample.quantile(current_F / Fmsy, 0.5)
    return sample.quantile(Fmsy, 0.5) * ramp * caution


def projected(rule: IcesRule, futures: Futures) -> Rule:
    """The rule in a projection. Status is taken anew each year, and the spread of F/Fmsy stays that of the first."""
    current_F = _current_F(futures.sample, futures.period, futures.first)

    def asked(stock: State) -> Level:
        return Level(_target_F(rule, futures.sample, stock.B / stock.Bmsy, current_F))

    return asked


def advise(
    assessment: ContinuousAssessment,
    sample: Posterior,
    period: Period,
    covariates: Any,
    settings: Mapping[str, Any],
    notes: Sequence[str],
) -> IcesAdvice:
    """`settings` are the rule's, and the `percentile` of the catch."""
    rule, p = _Rule.of({key: x for key, x in settings.items() if key != "percentile"}), sample.p
    percentile, steps = percentage("percentile", settings.get("percentile", 35)), period.grid.per_year
    forward, assumed = Forward.to(assessment, p, period.node + steps, covariates)
    now, short = sample.at_management(forward, period)
    status = np.exp(now.log_P) * p["K"] / p["Bmsy"]
    F = _current_F(sample, period, now)
    target = _target_F(rule, sample, status, F)
    with np.errstate(divide="ignore"):
        ruled = dataclasses.replace(now, f=np.log(F * target / sample.quantile(F, 0.5)))
    catch = sample.quantile(forward.run(ruled, sample.noise(period.node, steps))[1], percentile / 100)
    row = {"catch": catch, "B_Bmsy": sample.quantile(status, 0.5), "F": target}
    row |= {"below_trigger": sample.below(status, rule.trigger), "below_limit": sample.below(status, rule.limit)}
    warn_each(excess := far_above({"the advice": catch}, assessment.data.catch))
    said = [*notes, period.note(), *assumed, *short, *excess]
    return IcesAdvice.of(period.start, [row], rule, percentile, assessment.units()["B"], said)  # type: ignore[arg-type]
