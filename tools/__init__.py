"""Builders of the site and the README. They are no part of the library."""
