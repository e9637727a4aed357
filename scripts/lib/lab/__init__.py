"""The network of the 4map6 draft, in namespaces. docs/lab.md describes it."""
