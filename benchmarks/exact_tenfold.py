"""Exact distributions at ten times the herds, which is past the limit for a study"""

from .exact import growth


def figures():
    yield growth(10)
