"""Readers of study files and data files. All validation of input happens here."""
