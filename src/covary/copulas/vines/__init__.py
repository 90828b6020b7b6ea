"""Copulas built from a cascade of bivariate ones (Bedford and Cooke 2002)."""
