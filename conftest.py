"""Being here puts the top folder on pytest's path, so that tests can import tools/."""
