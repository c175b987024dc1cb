"""What every family of models shares: priors, cards, the fit, its file, its figures and its report."""
