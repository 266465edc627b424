"""Benchmarks. They need the `dev` extra, and an otherwise idle machine."""
