"""Copulas of the form ψ(φ(u₁) + … + φ(u_d)), where φ is the inverse of a generator ψ."""
