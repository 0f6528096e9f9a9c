"""From tables to `Chains` of draws, and from those to a study's `Posterior`.
`matching` says which column gives which parameter, and `distributions` fills what is lacking."""
