"""Transform–expand–sample processes (Melamed 1991)."""
