"""Hand the lists in settings.ini to setuptools."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
package, extras = (
    {key: lines.strip().splitlines() for key, lines in settings[section].items()}
    for section in ("package", "extras")
)

setup(
    keywords=package["keywords"],
    classifiers=package["classifiers"],
    install_requires=package["requirements"],
    extras_require=extras,
)
