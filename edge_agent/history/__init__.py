"""Readers for count files."""
