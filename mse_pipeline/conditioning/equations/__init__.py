"""The Bayesian assessments that produce a posterior. Nothing here is imported by an evaluation."""
