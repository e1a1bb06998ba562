"""Every public name is documented, its examples run, and nothing else is exported."""

import dataclasses
import doctest
import inspect
import pkgutil
from importlib import import_module

import matplotlib.pyplot as plt
import pytest

import mefm
from tools.api import Entry, public_entries
from tools.reference import reference_pages

ENTRIES = [item for entry in public_entries() for item in (entry, *entry.members)]
# A property has no parameters, and the example of its class shows how to reach it.
CALLABLES = [entry for entry in ENTRIES if callable(entry.target)]
CLASSES = [entry for entry in ENTRIES if inspect.isclass(entry.target)]


def each(entries):
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


def documented(entry, *sections):
    items = (item for section in sections for item in entry.doc[section])
    return [name.strip(" *\\") for item in items for name in item.name.split(",")]


def test_the_modules_export_exactly_the_public_api():
    names = [module.name for module in pkgutil.walk_packages(mefm.__path__, "mefm.")]
    modules = [import_module(name) for name in names if "._" not in name]
    exported = {
        f"{module.__name__}.{name}"
        for module in modules
        if not hasattr(module, "__path__")
        for name in module.__all__
    }
    public = {f"{entry.target.__module__}.{entry.short_name}" for entry in public_entries()}
    assert exported == public


@each(ENTRIES)
def test_has_a_summary(entry):
    assert entry.summary.endswith(".")


@each([entry for entry in CALLABLES if entry.is_called])
def test_parameters_are_documented(entry):
    listed = documented(entry, "Parameters", "Other Parameters")
    assert sorted(listed) == sorted(parameter.name for parameter in entry.parameters)
    assert all(item.desc for item in entry.doc["Parameters"])


@each([entry for entry in CLASSES if not entry.is_called])
def test_a_class_of_results_lists_its_attributes(entry):
    fields = dataclasses.fields(entry.target) if dataclasses.is_dataclass(entry.target) else ()
    names = [field.name for field in fields] or getattr(entry.target, "_fields", ())
    listed = documented(entry, "Attributes")
    assert listed or entry.members
    assert {name for name in names if not name.startswith("_")} <= set(listed)


@each(CALLABLES)
def test_examples_run(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "\n".join(entry.doc["Examples"])
    examples = doctest.DocTestParser().get_doctest(text, {"mefm": mefm}, entry.name, None, 0)
    assert examples.examples, f"{entry.name} has no Examples section"

    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner = doctest.DocTestRunner(verbose=False, optionflags=flags)
    failed, _ = runner.run(examples, out=report.append)
    plt.close("all")
    assert not failed, "".join(report)


def test_every_name_has_an_entry_and_is_in_the_list(tmp_path):
    pages = reference_pages(dict.fromkeys(public_entries(), tmp_path))
    index, *others = pages.values()
    for entry in ENTRIES:
        assert f"#{entry.name})" in index
        assert sum(page.count(f"{{#{entry.name} ") for page in others) == 1


def test_a_signature_reads_like_the_call():
    def example(data: list[int], *labels: str, rows: str = "mean", statistic=max): ...

    def keywords(self, data, *, rank=(1, 2), **options): ...

    assert Entry("f", example).signature("f") == 'f(data, *labels, rows="mean", statistic=max)'
    assert Entry("g", keywords).signature("g") == "g(data, *, rank=(1, 2), **options)"
