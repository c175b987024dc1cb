"""The Kalman filter and smoother, as compiled blocks."""
