"""The public place of the Kalman Op."""
