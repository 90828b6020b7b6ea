"""The kinds of dependence that a fit chooses among: a file or a folder for each."""
