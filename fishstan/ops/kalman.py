"""The Kalman-filter log-likelihood as a PyTensor Op, for any linear Gaussian state-space model."""

from fishstan.kalman.op import (
    StateSpace,
    delay_difference_system,
    kalman_loglik,
    kalman_observed,
    kalman_states,
    linear_system,
)

__all__ = [
    "StateSpace",
    "delay_difference_system",
    "kalman_loglik",
    "kalman_observed",
    "kalman_states",
    "linear_system",
]
