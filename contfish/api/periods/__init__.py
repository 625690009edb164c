"""The verbs' side for models with `next`: their arguments are checked here, and their results stored."""
