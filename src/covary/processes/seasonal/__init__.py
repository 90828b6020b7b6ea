"""The VARTA process whose marginals and correlations change with the season."""
