"""Runs fourmap's benchmarks. Each figure is a ratio between contenders of one run."""
