"""A scenario's keys, its loading, its defaults and its refusals."""
