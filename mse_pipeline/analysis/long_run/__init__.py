"""Long-run yield, biomass and risk against a constant F, as ICES's EqSim gives them.
It uses a study's model, but no rule, store or cluster."""
