"""The kinds of study, each behind one protocol."""
