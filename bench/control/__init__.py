"""The control plane under large events, and beside BIRD. docs/performance.md has the method."""
