"""Kimura, Balsiger and Ito's delay-difference model, by Kalman filter."""
