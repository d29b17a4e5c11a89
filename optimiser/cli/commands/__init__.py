"""One module for each command. It holds a function of the same name, or for `fit` a group."""
