"""The function of with_ses.nc, which c9f696c saved. Its data are simulated, and their last SE is blank."""

import pymc as pm
import pytensor.tensor as pt

import fishstan


def with_ses(stock):
    K, Q = pm.LogNormal("K", 7, 0.5), pm.LogNormal("Q", 2, 1)
    P = fishstan.biomass_path(lambda P, catch: P + 0.3 * P * (1 - P) - catch / K, stock, K=K, sigma=0.1)
    fishstan.observe(stock, P, lambda P, se: pm.LogNormal.dist(pt.log(Q * P), pt.sqrt(se**2 + 0.01)))
