"""The public verbs and results. Users reach them through `contfish` itself, which lists what is public."""
