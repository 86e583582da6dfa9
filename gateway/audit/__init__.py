"""Where each alarm's, cut's and command's milliseconds went, against the time budgets."""
