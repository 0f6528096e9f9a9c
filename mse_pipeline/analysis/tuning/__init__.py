"""Control parameters that give the best objective within a study's limits.
The search, its verdict and its folder of results belong here."""
