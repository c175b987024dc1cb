"""The public places of the Kalman and salmon likelihoods."""
