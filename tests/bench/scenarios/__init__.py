"""A scenario is a function of a Session and a Report. Its docstring is its line in --help."""
