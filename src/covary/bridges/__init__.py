"""Models as other libraries' objects. Import `covary.bridges.torch` or `covary.bridges.ciw`."""
