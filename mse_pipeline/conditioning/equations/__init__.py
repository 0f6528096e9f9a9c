"""The mathematics of the Bayesian assessments. Nothing here reads or writes a file.

`assessment.py` has the likelihood that all share. `by_age.py` is the general assessment, and
`anchovy.py` and `sardine.py` complete `by_length.py`. Throughout, `p` holds the parameters by name.
"""
