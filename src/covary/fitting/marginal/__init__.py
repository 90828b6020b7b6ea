"""One column's marginals. Families are screened on the host, since compiling each is slow."""
