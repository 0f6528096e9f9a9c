"""From a store's statistics to a choice: what passes, which is best, and how sure that is.
The report shows these answers, and each has a command of its own."""
