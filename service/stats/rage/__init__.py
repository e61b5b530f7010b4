"""Regression-adjusted graphics and estimation: estimators against sample size."""
