"""Models, rules and statistics by name, with those that users and other packages supply.
It sees to it that the code which is hashed is the code that runs."""
